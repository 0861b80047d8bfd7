// Package response checks one WebAuthn response against expectations. It has
// no state and no clock, so a recorded response gets the verdict of a live one.
//
// go-webauthn parses, and verifies assertions. The checks here come first, to
// name each fault by its own code and to be stricter where it is lenient. Every
// refusal is a *protocol.Problem that quotes nothing from the response.
package response

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"time"

	webauthn "github.com/go-webauthn/webauthn/protocol"

	"example.com/keybridge/protocol"
)

// Expected is what a response must answer.
type Expected struct {
	Challenge           []byte
	RPID                string
	Origins             []string
	RequireVerification bool
	// Unattended is for a device tag's answer, which must claim no user at all.
	Unattended bool
	// Transaction, if set, must be repeated in the client data.
	Transaction *protocol.Transaction
	// At is the time at which attestation certificates must be valid.
	At time.Time
	// RefuseSHA1 refuses TPM statements that rest on SHA-1, as Windows Hello's do.
	// No other format may ever use it.
	RefuseSHA1 bool
}

// Facts is what a good response of either kind says.
type Facts struct {
	Origin                                 string
	Counter                                uint32
	UserVerified, BackupEligible, BackedUp bool
	Checks                                 []protocol.Check
}

func (f *Facts) checked(name, format string, args ...any) {
	f.Checks = append(f.Checks, protocol.Check{Name: name, Detail: fmt.Sprintf(format, args...)})
}

func refuse(code protocol.Code, detail, hint string) error {
	return &protocol.Problem{Code: code, Detail: detail, Hint: hint}
}

func malformed(detail string) error {
	return refuse(protocol.CodeResponseMalformed, detail,
		`Begin again, and send the bridge's or the browser's response unchanged as "credential".`)
}

// CheckEnvelope checks the members that both kinds of response have.
func CheckEnvelope(c protocol.Credential) error {
	switch {
	case len(c.RawID) == 0:
		return malformed("The credential ID is empty.")
	case !bytes.Equal(c.ID, c.RawID):
		return malformed(`The credential's "id" and "rawId" differ.`)
	case c.Type != protocol.PublicKey:
		return malformed(`The credential's type is not "public-key".`)
	}
	return nil
}

func (want Expected) checkClientData(raw []byte, ceremony webauthn.CeremonyType, facts *Facts) (webauthn.CollectedClientData, error) {
	var parsed struct {
		webauthn.CollectedClientData
		// WebAuthn dropped token binding, and old clients send forms of it that
		// go-webauthn cannot read. This field hides the library's.
		TokenBinding json.RawMessage `json:"tokenBinding"`
	}
	err := json.Unmarshal(raw, &parsed)
	data := parsed.CollectedClientData
	switch {
	case err != nil:
		return data, malformed("The client data is not the JSON that WebAuthn defines.")
	case data.Type != ceremony:
		return data, refuse(protocol.CodeTypeMismatch, fmt.Sprintf("The client data is not of type %s.", ceremony),
			"Answer a registration with create, and an authentication with get.")
	case data.Challenge != protocol.Bytes(want.Challenge).String():
		return data, refuse(protocol.CodeChallengeMismatch, "The response answers another challenge.",
			"Begin again, and finish with the ID that came with the options. An old response cannot be used twice.")
	case !slices.Contains(want.Origins, data.Origin):
		return data, refuse(protocol.CodeOriginMismatch, "The response was made for an origin that this verifier does not serve.",
			"If the page is yours, add its origin with --origin. If not, the user may have been phished.")
	case data.CrossOrigin || data.TopOrigin != "":
		return data, refuse(protocol.CodeCrossOrigin, "The response was made in a frame inside another site.",
			"Open the page on its own and try again.")
	}
	facts.checked("challenge", "matches the %d bytes issued", len(want.Challenge))
	facts.checked("origin", "%s", data.Origin)
	facts.Origin = data.Origin
	return data, want.checkShown(raw, facts)
}

// checkShown looks for the member that a bridge adds once it has shown the
// statement. A page cannot make a browser add it.
func (want Expected) checkShown(clientData []byte, facts *Facts) error {
	if want.Transaction == nil {
		return nil
	}
	var members map[string]json.RawMessage
	var shown protocol.Transaction
	if json.Unmarshal(clientData, &members) != nil || json.Unmarshal(members["keybridgeTransaction"], &shown) != nil || !reflect.DeepEqual(shown, *want.Transaction) {
		return refuse(protocol.CodeStatementNotShown, "The client did not show this statement before the device signed.",
			"Begin again, and pass the options unchanged to the Keybridge bridge. A browser's own WebAuthn cannot show a statement.")
	}
	facts.checked("statement", "was shown before the device signed")
	return nil
}

func (want Expected) checkAuthenticatorData(data webauthn.AuthenticatorData, facts *Facts) error {
	rpIDHash := sha256.Sum256([]byte(want.RPID))
	facts.Counter, facts.UserVerified = data.Counter, data.Flags.HasUserVerified()
	facts.BackupEligible, facts.BackedUp = data.Flags.HasBackupEligible(), data.Flags.HasBackupState()
	switch {
	case !bytes.Equal(data.RPIDHash, rpIDHash[:]):
		return refuse(protocol.CodeRPIDMismatch, "The device signed for another RP ID.", "Begin again, and pass the options on unchanged.")
	case want.Unattended && (data.Flags.HasUserPresent() || facts.UserVerified):
		return malformed("The answer claims a user, which a device tag never does.")
	case !want.Unattended && !data.Flags.HasUserPresent():
		return refuse(protocol.CodeUserNotPresent, "The device signed with nobody present.", "Begin again, and touch the key or confirm the prompt.")
	case want.RequireVerification && !facts.UserVerified:
		return refuse(protocol.CodeUserNotVerified, "User verification was required and the device did not do it.",
			"Set a PIN on the device, or use one that has a PIN.")
	case facts.BackedUp && !facts.BackupEligible:
		return refuse(protocol.CodeBackupFlagsInvalid, "The device says that a key which cannot be backed up is backed up.", "Use another device.")
	}
	facts.checked("rpId", "%s", want.RPID)
	switch {
	case want.Unattended:
		facts.checked("flags", "no user")
	case facts.UserVerified:
		facts.checked("flags", "user present and verified")
	default:
		facts.checked("flags", "user present, not verified")
	}
	return nil
}
