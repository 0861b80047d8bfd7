package server

import (
	"fmt"
	"testing"

	"example.com/keybridge/protocol"
)

func TestATagIsCheckedAgainUnderTheLock(t *testing.T) {
	d := newTagDesk(t, "")
	h := d.tagged()
	finish, id := d.prepares(d.opens(h.keyHolder, 0))
	d.overtakes(challengeSpent, fmt.Sprintf(`UPDATE device_tags SET webauthn_id = x'%x'`, id), func() { finish().is(protocol.CodeCredentialExists) })
	d.sql(fmt.Sprintf(`UPDATE device_tags SET webauthn_id = x'%x'`, h.webAuthnID))
	d.overtakes(challengeSpent, `DELETE FROM device_tags`, func() { d.checks(h.Username, h.webAuthnID)().is(protocol.CodeCredentialUnknown) })
}
