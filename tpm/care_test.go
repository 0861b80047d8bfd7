//go:build linux

package tpm

import (
	"testing"

	"example.com/keybridge/devices"
	"example.com/keybridge/protocol"
)

func TestAPINResetDeletesNothingIfACredentialWasAddedMeanwhile(t *testing.T) {
	d := newDesk(t)
	shown := d.enrol("preparer-1", protocol.Required)
	var added enrolled
	d.refusedAs(d.auth.(*authenticator).ResetPIN(t.Context(), func([]devices.StoredCredential) error {
		added = d.enrol("preparer-2", protocol.Required)
		return nil
	}), errChanged)
	d.sign(shown)
	d.sign(added)
}
