//go:build linux && cgo

package ctap

import (
	"bytes"
	"slices"
	"sync/atomic"
	"testing"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/rig/person"
	"example.com/keybridge/internal/sim/fidokey"
	"example.com/keybridge/protocol"
)

func TestACredentialIsFoundInALongList(t *testing.T) {
	for name, version := range versions {
		t.Run(name, func(t *testing.T) {
			d := deskWith(t, plug(t, fidokey.Config{Version: version, MaxList: 3}))
			c := d.enrol(creation(), owner())
			others := append(strangers(40), nil, make([]byte, 1023), make([]byte, 5000))
			ui := owner()
			req := signIn(protocol.Preferred, append(others, c.id)...)
			d.wantHolds(req, true)
			d.signIn(c, req, ui)
			wantAsked(t, ui, "touch")

			req = signIn(protocol.Preferred, others...)
			d.wantHolds(req, false)
			d.getFails(req, owner(), protocol.CodeNoCredential)
		})
	}
}

func TestAnEmptyCredentialIDIsNotARequestForAnyAccount(t *testing.T) {
	d := deskWith(t, plug(t, fidokey.Config{}))
	d.enrol(creation(account("a")), owner())
	ui := owner()
	d.getFails(signIn(protocol.Preferred, []byte{}), ui, protocol.CodeNoCredential)
	wantAsked(t, ui)
}

func TestAnotherSiteCannotUseACredential(t *testing.T) {
	d := deskWith(t, plug(t, fidokey.Config{}))
	req := signIn(protocol.Preferred, d.enrol(creation(), owner()).id)
	req.RPID = "example.org"
	d.getFails(req, owner(), protocol.CodeNoCredential)
}

func TestAppIDFindsACredentialFromU2FDays(t *testing.T) {
	for name, version := range versions {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			old := deskWith(t, plug(t, fidokey.Config{Dir: dir, Version: fidokey.U2F})).
				enrol(creation(func(r *devices.CreateRequest) { r.RP.ID = appID }), owner())
			d := deskWith(t, plug(t, fidokey.Config{Dir: dir, Version: version}))
			req := signIn(protocol.Discouraged, old.id)
			d.getFails(req, owner(), protocol.CodeNoCredential)
			req.AppID = appID
			if a, _ := d.signIn(old, req, owner()); !a.UsedAppID {
				t.Error("UsedAppID is not set")
			}
			recent := d.enrol(creation(), owner())
			req.Allow = append(req.Allow, recent.id)
			if a, _ := d.signIn(recent, req, owner()); a.UsedAppID {
				t.Error("the RP ID did not come first")
			}
		})
	}
}

func TestTheUserChoosesAmongAccounts(t *testing.T) {
	d := deskWith(t, plug(t, fidokey.Config{PIN: pin, Protection: 2}))
	first := d.enrol(creation(account("preparer-1")), owner())
	ui := owner()
	d.signIn(first, signIn(protocol.Discouraged), ui)
	wantAsked(t, ui, "pin", "touch")

	second := d.enrol(creation(account("preparer-2"), func(r *devices.CreateRequest) { r.User.DisplayName = "Test\nPreparer\u202e" }), owner())
	for pick, c := range []enrolled{second, first} {
		ui := &person.Script{Types: pin, Picks: pick}
		a, _ := d.signIn(c, signIn(protocol.Discouraged), ui)
		wantAsked(t, ui, "pin", "touch", "choose")
		if want := []string{"Test Preparer (preparer-2)", "preparer-1"}; !slices.Equal(ui.Choices()[0], want) {
			t.Errorf("choices %q", ui.Choices())
		}
		if want := []string{"preparer-2", "preparer-1"}[pick]; string(a.UserHandle) != want {
			t.Errorf("user handle %q, want %q", a.UserHandle, want)
		}
	}
}

func TestAccountsOnAKeyWithoutAPINAreNumbered(t *testing.T) {
	d := deskWith(t, plug(t, fidokey.Config{}))
	d.wantHolds(signIn(protocol.Preferred), false)
	d.enrol(creation(account("a")), owner())
	ui := owner()
	d.signIn(d.enrol(creation(account("b")), owner()), signIn(protocol.Preferred), ui)
	if !slices.Equal(ui.Choices()[0], []string{"Account 1", "Account 2"}) {
		t.Errorf("choices %q", ui.Choices())
	}
}

func TestAProtectedCredentialIsFoundAfterThePIN(t *testing.T) {
	d := deskWith(t, plug(t, fidokey.Config{PIN: pin, Protection: 3}))
	c := d.enrol(creation(verified), owner())
	req, ui := signIn(protocol.Discouraged, append(strangers(20), c.id)...), owner()
	d.wantHolds(req, true)
	d.signIn(c, req, ui)
	wantAsked(t, ui, "pin", "touch")
	d.getFails(signIn(protocol.Required, strangers(2)...), owner(), protocol.CodeNoCredential)
}

func TestAKeyThatRefusesProbesStillWorks(t *testing.T) {
	d := deskWith(t, plug(t, fidokey.Config{Intercept: func(request []byte, answer func() []byte) []byte {
		if bytes.Contains(request, []byte("bup\xf4")) {
			return []byte{byte(statusTouchRequired)}
		}
		return answer()
	}}))
	c := d.enrol(creation(), owner())
	d.signIn(c, signIn(protocol.Preferred, append(strangers(3), c.id)...), owner())
	d.createFails(creation(excluding(append(strangers(3), c.id)...)), owner(), protocol.CodeCredentialExcluded)
}

func TestTheSitesHashReachesNoKeyBeforeThePrompt(t *testing.T) {
	req := signIn(protocol.Preferred)
	hash := req.ClientDataHash
	var sent atomic.Bool
	d := deskWith(t, plug(t, fidokey.Config{Intercept: func(request []byte, answer func() []byte) []byte {
		sent.CompareAndSwap(false, bytes.Contains(request, hash[:]))
		return answer()
	}}))
	req.Allow = [][]byte{d.enrol(creation(), owner()).id}
	d.wantHolds(req, true)
	d.getFails(req, &person.Script{Refuses: true}, protocol.CodeCancelled)
	if sent.Load() {
		t.Error("a probe signed the site's hash")
	}
}

func TestNoProbeSignsTheHashOfARegistration(t *testing.T) {
	req := creation(verified, excluding(strangers(3)...))
	deskWith(t, plug(t, fidokey.Config{PIN: pin, Protection: 3, Intercept: func(request []byte, answer func() []byte) []byte {
		if request[0] == getAssertion && bytes.Contains(request, req.ClientDataHash[:]) {
			t.Error("a probe signed the site's hash")
		}
		return answer()
	}})).enrol(req, owner())
}

func TestACounterThatStaysAtZeroIsPassedOn(t *testing.T) {
	d := deskWith(t, plug(t, fidokey.Config{NoCounter: true}))
	c := d.enrol(creation(), owner())
	for range 2 {
		if _, data := d.signIn(c, signIn(protocol.Preferred, c.id), owner()); data.Counter != 0 {
			t.Errorf("counter %d", data.Counter)
		}
	}
}

func TestRubbishFromAKeyIsAnErrorAndTheNextRequestWorks(t *testing.T) {
	for name, rubbish := range map[string]string{"not CBOR": "\x00\xff\xff", "cut short": "\x00\xa3\x01", "empty map": "\x00\xa0", "no body": "\x00", "unknown status": "\x7e"} {
		t.Run(name, func(t *testing.T) {
			var broken atomic.Bool
			d := deskWith(t, plug(t, fidokey.Config{Intercept: func(request []byte, answer func() []byte) []byte {
				if broken.Load() && request[0] <= getAssertion {
					return []byte(rubbish)
				}
				return answer()
			}}))
			c := d.enrol(creation(), owner())
			broken.Store(true)
			d.createFails(creation(), owner(), protocol.CodeDeviceFailed)
			d.getFails(signIn(protocol.Preferred, c.id), owner(), protocol.CodeDeviceFailed)
			d.wantHolds(signIn(protocol.Preferred, c.id), true)
			broken.Store(false)
			d.signIn(c, signIn(protocol.Preferred, c.id), owner())
		})
	}
}

func TestAnAssertionThatDoesNotFitTheRequestIsRefused(t *testing.T) {
	touched := func(reply map[int]any) bool { return reply[2].([]byte)[32]&1 != 0 }
	for name, edit := range map[string]func(map[int]any){
		"another site":   func(r map[int]any) { r[2].([]byte)[0] ^= 1 },
		"no touch":       func(r map[int]any) { r[2].([]byte)[32] &^= 1 },
		"no signature":   func(r map[int]any) { delete(r, 3) },
		"no user handle": func(r map[int]any) { delete(r, 4) },
		"unlisted credential": func(r map[int]any) {
			if touched(r) {
				r[1].(map[any]any)["id"] = []byte("other")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			d := deskWith(t, plug(t, rewriting(getAssertion, edit)))
			req := signIn(protocol.Preferred, d.enrol(creation(account("a")), owner()).id)
			if name == "no user handle" {
				req.Allow = nil
			}
			d.getFails(req, owner(), protocol.CodeDeviceFailed)
		})
	}
}

func TestAKeyThatProbesWithAnUnlistedCredentialGetsNoPrompt(t *testing.T) {
	d := deskWith(t, plug(t, rewriting(getAssertion, func(r map[int]any) { r[1].(map[any]any)["id"] = []byte("other") })))
	ui := owner()
	d.getFails(signIn(protocol.Preferred, d.enrol(creation(), owner()).id), ui, protocol.CodeDeviceFailed)
	wantAsked(t, ui)
}
