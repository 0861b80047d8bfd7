//go:build linux && cgo

package ctap

import (
	"bytes"
	"slices"
	"testing"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/rig/person"
	"example.com/keybridge/internal/sim/fidokey"
	"example.com/keybridge/protocol"
)

type listing = []devices.StoredCredential

func typing(pins ...string) *person.Script {
	ui := new(person.Script)
	ui.During = func(string) { ui.Types, pins = pins[0], pins[1:] }
	return ui
}

func (d desk) changePIN(ui devices.Prompter) error {
	return d.Authenticator.(devices.PINChanger).ChangePIN(d.ctx, d.among[0], ui)
}

func (d desk) credentials(ui devices.Prompter, remove ...devices.StoredCredential) (seen listing, err error) {
	err = d.Authenticator.(devices.CredentialKeeper).Credentials(d.ctx, d.among[0], ui, func(all listing) (listing, error) {
		seen = all
		return remove, nil
	})
	return seen, err
}

func (d desk) wantPIN(state devices.PINState, tries int) {
	d.t.Helper()
	got, err := d.Authenticator.(devices.Describer).Describe(d.ctx, d.among[0])
	if want := (devices.Description{Model: keyName, PIN: state, TriesLeft: tries}); got != want || err != nil {
		d.t.Errorf("Describe = %+v, %v; want %+v", got, err, want)
	}
}

func TestAPINIsSetAndChanged(t *testing.T) {
	for _, version := range []fidokey.Version{fidokey.CTAP21, fidokey.CTAP20} {
		d := deskWith(t, plug(t, fidokey.Config{Version: version}))
		d.wantPIN(devices.PINNotSet, 0)
		must(t, d.changePIN(typing("first")))
		d.problem(d.changePIN(typing("abc")), protocol.CodePINMalformed)
		d.problem(d.changePIN(typing("first", "long\x00er")), protocol.CodePINMalformed)
		d.wantPIN(devices.PINSet, 8)
		d.problem(d.changePIN(typing("wrong", pin)), protocol.CodePINIncorrect)
		d.wantPIN(devices.PINSet, 7)
		must(t, d.changePIN(typing("first", pin)))
		d.enrol(creation(verified), owner())
	}
}

func TestAForcedChangeKeepsToTheKeysPolicy(t *testing.T) {
	d := deskWith(t, plug(t, fidokey.Config{PIN: "factory", MinPIN: 7, ForcePINChange: true}))
	d.problem(d.changePIN(typing("factory", "factory")), protocol.CodePINMalformed)
	d.problem(d.changePIN(typing("wrong", "short")), protocol.CodePINMalformed)
	d.wantPIN(devices.PINSet, 8)
	ui := typing("factory", pin)
	must(t, d.changePIN(ui))
	if p := ui.PINPrompts(); p[0].MinLength != 4 || p[0].TriesLeft != 8 || p[1].MinLength != 7 || !p[1].New || p[1].Note == "" {
		t.Errorf("prompts: %+v", p)
	}
	d.enrol(creation(verified), owner())
}

func TestAU2FKeyHasNoPIN(t *testing.T) {
	d := deskWith(t, plug(t, fidokey.Config{Version: fidokey.U2F}))
	d.wantPIN(devices.PINUnsupported, 0)
	d.problem(d.changePIN(owner()), protocol.CodeUnsupported)
}

func TestCredentialsAreListedAndDeletedForOnePrompt(t *testing.T) {
	for _, config := range []fidokey.Config{{PIN: pin}, {PIN: pin, Version: fidokey.CTAP20, Preview: true}} {
		d := deskWith(t, plug(t, config))
		if seen, err := d.credentials(owner()); len(seen) != 0 || err != nil {
			t.Fatalf("an empty key: %v, %v", seen, err)
		}
		gone, kept := d.enrol(creation(account("preparer-1")), owner()), d.enrol(creation(account("preparer-2")), owner())
		d.enrol(creation(account("preparer-3"), func(r *devices.CreateRequest) { r.RP.ID = "example.org" }), owner())
		target := devices.StoredCredential{ID: gone.id}

		_, err := d.credentials(typing("wrong"), target)
		d.problem(err, protocol.CodePINIncorrect)
		d.wantPIN(devices.PINSet, 7)
		_, err = d.credentials(owner(), target, devices.StoredCredential{ID: []byte("not listed")})
		d.problem(err, protocol.CodeNoCredential)

		ui := owner()
		seen, err := d.credentials(ui, target)
		wantAsked(t, ui, "pin")
		if err != nil || len(seen) != 3 || !slices.ContainsFunc(seen, func(c devices.StoredCredential) bool {
			return bytes.Equal(c.ID, gone.id) && c.RPID == site && c.UserName == "preparer-1"
		}) {
			t.Fatalf("listed %v, %v", seen, err)
		}
		d.getFails(signIn(protocol.Required, gone.id), owner(), protocol.CodeNoCredential)
		d.signIn(kept, signIn(protocol.Required), owner())
	}
}

func TestKeysThatCannotListAreRefusedBeforeAPrompt(t *testing.T) {
	for want, configs := range map[protocol.Code][]fidokey.Config{
		protocol.CodeUnsupported: {{Version: fidokey.U2F}, {Version: fidokey.CTAP20, PIN: pin}},
		protocol.CodePINNotSet:   {{}, {PIN: pin, ForcePINChange: true}},
	} {
		for _, config := range configs {
			d, ui := deskWith(t, plug(t, config)), owner()
			_, err := d.credentials(ui)
			d.problem(err, want)
			wantAsked(t, ui)
		}
	}
}

// libfido2 may use the preview's command with any key.
func manages(request []byte) bool { return request[0] == manageCredentials || request[0] == 0x41 }

func TestAKeysRefusalToListOrDeleteIsReported(t *testing.T) {
	for name, c := range map[string]struct {
		subcommand byte
		status     status
		want       protocol.Code
	}{
		"list":   {2, statusInvalidCommand, protocol.CodeUnsupported},
		"delete": {6, 0x7e, protocol.CodeDeviceFailed},
	} {
		t.Run(name, func(t *testing.T) {
			d := deskWith(t, plug(t, fidokey.Config{PIN: pin, Intercept: func(request []byte, answer func() []byte) []byte {
				if manages(request) && request[3] == c.subcommand {
					return []byte{byte(c.status)}
				}
				return answer()
			}}))
			_, err := d.credentials(owner(), devices.StoredCredential{ID: d.enrol(creation(account("a")), owner()).id})
			d.problem(err, c.want)
		})
	}
}

func TestASiteWhoseIDTheKeyCutShortIsListedWithoutAccounts(t *testing.T) {
	d := deskWith(t, plug(t, fidokey.Config{PIN: pin, Intercept: func(_ []byte, answer func() []byte) []byte {
		return bytes.Replace(answer(), []byte(site), []byte("…mple.com"), 1)
	}}))
	d.enrol(creation(account("a")), owner())
	if seen, err := d.credentials(owner()); err != nil || len(seen) != 1 || seen[0].RPID != "…mple.com" || seen[0].ID != nil {
		t.Errorf("listed %v, %v", seen, err)
	}
}
