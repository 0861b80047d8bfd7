package daemon

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/authdata"
	"example.com/keybridge/protocol"
)

func TestASecondCeremonyIsBusyUntilTheFirstCallerHangsUp(t *testing.T) {
	s, cancelled := &screen{away: true}, make(chan struct{})
	b := start(t, s, &device{kind: protocol.PIV, ask: func(ctx context.Context, d devices.Device, ui devices.Prompter) error {
		err := ui.Confirm(ctx, d, "")
		if err != nil {
			close(cancelled)
			time.Sleep(300 * time.Millisecond) // a card takes a moment to reset
		}
		return err
	}})
	ctx, hangUp := context.WithCancel(t.Context())
	go b.do(b.request(http.MethodPost, getPath, signIn("")).WithContext(ctx))
	eventually(t, "the dialog opens", s.isOpen)

	b.post(createPath, creation("")).refused(protocol.CodeBusy)
	b.get("/v1/devices").ok(nil)

	hangUp()
	<-cancelled
	s.comeBack()
	b.post(getPath, signIn("")).ok(nil)
}

func TestARetryThatOvertakesItsHangUpIsNotBusy(t *testing.T) {
	var one turn
	// A loaded machine can hold the hang-up back for too long, but not every time.
	eventually(t, "a retry gets the turn", func() bool {
		ctx, hangUp := context.WithCancel(t.Context())
		defer hangUp()
		release, err := one.take(ctx)
		if err != nil {
			return false
		}
		time.AfterFunc(overtake/2, func() { hangUp(); release() })
		_, err = one.take(t.Context())
		return err == nil
	})
}

func TestATimeoutClosesTheDialogAndFreesTheBridge(t *testing.T) {
	s := &screen{away: true}
	b := start(t, s, &device{kind: protocol.TPM})
	b.post(getPath, signIn(`,"timeout":1`)).refused(protocol.CodeTimeout)
	if s.isOpen() {
		t.Error("the dialog is still open")
	}
	s.comeBack()
	b.post(getPath, signIn("")).ok(nil)
}

func TestTimeSpentWaitingForAHeldDeviceIsReportedAsSuch(t *testing.T) {
	card := &device{kind: protocol.PIV, ask: func(ctx context.Context, _ devices.Device, _ devices.Prompter) error {
		<-ctx.Done()
		return problem(protocol.CodeDeviceUnavailable)
	}}
	start(t, new(screen), card).post(getPath, signIn(`,"timeout":1`)).refused(protocol.CodeDeviceUnavailable)
}

func TestAnUnplugClosesTheDialog(t *testing.T) {
	for _, card := range []*device{{kind: protocol.PIV}, pinDevice(devices.PINPrompt{}, new([]string))} {
		s, done := &screen{away: true}, make(chan answer)
		b := start(t, s, card)
		go func() { done <- b.post(getPath, signIn(`,"timeout":15000`)) }()
		eventually(t, "the dialog opens", s.isOpen)
		card.plug(false)
		(<-done).refused(protocol.CodeDeviceRemoved)
	}
}

func TestTheUserChoosesAmongKindsAndAFailureIsFinal(t *testing.T) {
	key, chip := &device{kind: protocol.FIDO}, &device{kind: protocol.TPM}
	card := &device{kind: protocol.PIV, ask: func(context.Context, devices.Device, devices.Prompter) error {
		return problem(protocol.CodeDeviceFailed)
	}}
	b := start(t, &screen{picks: 1}, key, card, chip)
	b.post(createPath, creation("")).refused(protocol.CodeDeviceFailed)
	b.post(getPath, signIn("")).refused(protocol.CodeDeviceFailed)
	if card.used() != 2 || key.used()+chip.used() != 0 {
		t.Errorf("used: key %d, card %d, TPM %d", key.used(), card.used(), chip.used())
	}
	b.post(createPath, creation(`,"authenticatorSelection":{"authenticatorAttachment":"platform"}`)).ok(nil)
	if chip.used() != 1 {
		t.Error("a platform credential was not made on the TPM")
	}
}

func TestANamedKindIsNeverReplacedByAnother(t *testing.T) {
	key, chip := &device{kind: protocol.FIDO, absent: true}, &device{kind: protocol.TPM}
	b := start(t, new(screen), key, &device{kind: protocol.PIV, listErr: problem(protocol.CodeDeviceUnavailable)}, chip)
	b.post(getPath, on("fido", signIn(""))).refused(protocol.CodeNoDevice)
	b.post(getPath, on("piv", signIn(""))).refused(protocol.CodeDeviceUnavailable)
	if chip.used() > 0 {
		t.Error("fell back to the TPM")
	}
	b.post(getPath, on("tpm-1", signIn(""))).ok(nil)
}

func TestSignInGoesToTheKindThatHoldsTheCredential(t *testing.T) {
	s, chip := new(screen), &device{kind: protocol.TPM}
	start(t, s, &device{kind: protocol.FIDO, empty: true}, chip).post(getPath, signIn("")).ok(nil)
	if chip.used() != 1 || len(s.messages()) != 1 {
		t.Errorf("TPM used %d times after %d dialogs", chip.used(), len(s.messages()))
	}

	for _, fault := range []error{errors.New("hiccup"), errPanics} {
		s = &screen{picks: 1}
		start(t, s, &device{kind: protocol.FIDO, empty: true, holdsErr: fault}, chip).post(getPath, signIn("")).ok(nil)
		if !strings.Contains(text(s.messages()[0]), "Which device") {
			t.Errorf("%v handed the sign-in to the TPM unasked", fault)
		}
	}
}

func TestDevicesAreAnonymousAndABrokenKindStandsAlone(t *testing.T) {
	b := start(t, new(screen), &device{kind: protocol.FIDO}, &device{kind: protocol.PIV, listErr: errors.New("reader " + serial + " hung")})
	a := b.get("/v1/devices")
	var list protocol.DeviceList
	a.ok(&list)
	if len(list.Devices) != 1 || list.Devices[0].ID != "fido-1" || len(list.Unavailable) != 1 || list.Unavailable[0].Kind != protocol.PIV || list.Unavailable[0].Hint == "" {
		t.Errorf("%s", a.body)
	}
	if bytes.Contains(a.body, []byte(serial)) {
		t.Errorf("a serial number without consent: %s", a.body)
	}
	b.post(getPath, signIn("")).ok(nil)
}

func TestAnAnswerThatDoesNotMatchTheRequestStaysInside(t *testing.T) {
	const flags = 32
	for name, c := range map[string]struct {
		options string
		spoil   func(*devices.Assertion)
	}{
		"no presence":     {"", func(a *devices.Assertion) { a.AuthenticatorData[flags] = authdata.UserVerified }},
		"no verification": {`,"userVerification":"required"`, nil},
		"another site":    {"", func(a *devices.Assertion) { a.AuthenticatorData[0] ^= 1 }},
		"cut short":       {"", func(a *devices.Assertion) { a.AuthenticatorData = a.AuthenticatorData[:36] }},
		"no ID":           {"", func(a *devices.Assertion) { a.CredentialID = nil }},
		"unlisted ID":     {`,"allowCredentials":[{"type":"public-key","id":"AQ"}]`, nil},
	} {
		t.Run(name, func(t *testing.T) {
			start(t, new(screen), &device{kind: protocol.FIDO, spoilAssertion: c.spoil}).post(getPath, signIn(c.options)).refused(protocol.CodeDeviceFailed)
		})
	}
	for name, c := range map[string]struct {
		options string
		spoil   func(*devices.Credential)
	}{
		"enrolment without presence": {"", func(c *devices.Credential) { c.AuthenticatorData[flags] &^= authdata.UserPresent }},
		"broken CBOR":                {"", func(c *devices.Credential) { c.AuthenticatorData = c.AuthenticatorData[:80] }},
		"no key": {"", func(c *devices.Credential) {
			c.AuthenticatorData = authdata.Assertion("app.tax.example.com", authdata.UserPresent, 0)
		}},
		"another algorithm": {`,"pubKeyCredParams":[{"type":"public-key","alg":-8}]`, nil},
	} {
		t.Run(name, func(t *testing.T) {
			start(t, new(screen), &device{kind: protocol.FIDO, spoilCredential: c.spoil}).post(createPath, creation(c.options)).refused(protocol.CodeDeviceFailed)
		})
	}
}

func TestAttestationCertificatesGoOnlyToSitesThatAsk(t *testing.T) {
	b := start(t, new(screen), &device{kind: protocol.FIDO})
	for conveyance, want := range map[string]bool{"": false, "none": false, "unheard-of": false, "direct": true, "indirect": true} {
		var made protocol.RegistrationResponse
		b.post(createPath, creation(`,"attestation":"`+conveyance+`"`)).ok(&made)
		if got := bytes.Contains(made.Response.AttestationObject, []byte("batch certificate")); got != want {
			t.Errorf("attestation %q: certificate sent: %v", conveyance, got)
		}
	}
}

func TestAppIDIsPassedOnAndReported(t *testing.T) {
	const appID = "https://example.com/u2f.json"
	key := &device{kind: protocol.FIDO, spoilAssertion: func(a *devices.Assertion) {
		a.UsedAppID, a.AuthenticatorData = true, authdata.Assertion(appID, authdata.UserPresent, 1)
	}}
	var signed protocol.AuthenticationResponse
	start(t, new(screen), key).post(getPath, signIn(`,"extensions":{"appid":"`+appID+`"}`)).ok(&signed)
	if used := signed.ClientExtensionResults.AppID; key.requests[0].AppID != appID || used == nil || !*used {
		t.Errorf("asked %q, reported %v", key.requests[0].AppID, used)
	}
}

func TestAnUnexpectedErrorStaysInTheLog(t *testing.T) {
	b := start(t, new(screen), &device{kind: protocol.TPM, ask: func(context.Context, devices.Device, devices.Prompter) error {
		return errors.New("open /home/preparer-1: disk full")
	}})
	a := b.post(getPath, signIn(""))
	a.refused(protocol.CodeInternal)
	if bytes.Contains(a.body, []byte("disk full")) || !strings.Contains(b.log.String(), "disk full") {
		t.Errorf("reply %s, log %s", a.body, b.log)
	}
}

func TestAKindThatIsOutOfOrderIsNotPassedOverInSilence(t *testing.T) {
	held, chip := &device{kind: protocol.PIV, listErr: problem(protocol.CodeDeviceUnavailable)}, &device{kind: protocol.TPM, empty: true}
	b := start(t, &screen{picks: 1}, held, chip)
	b.post(createPath, creation("")).refused(protocol.CodeDeviceUnavailable)
	if chip.used() > 0 {
		t.Error("enrolled the TPM unasked")
	}
	for code, a := range map[protocol.Code]answer{
		protocol.CodeNoCredential: b.post(getPath, signIn("")),
		protocol.CodeNoDevice:     start(t, new(screen), held).post(getPath, signIn("")),
	} {
		if a.refused(code); !bytes.Contains(a.body, []byte("smart card: It went wrong. Fix it.")) {
			t.Errorf("%s", a.body)
		}
	}
}

func TestAnyCardOpensTheAllowListToCardsAlone(t *testing.T) {
	const anyCard, list = `,"extensions":{"keybridgeAnyCard":true}`, `,"allowCredentials":[{"type":"public-key","id":"AQ"}]`
	key, card := &device{kind: protocol.FIDO}, &device{kind: protocol.PIV}
	b := start(t, new(screen), key, card)
	b.post(getPath, signIn(anyCard)).ok(nil)
	if key.used() > 0 || !card.requests[0].AnyCard {
		t.Error("with an empty list, something other than a card was asked")
	}
	b.post(getPath, on("piv", signIn(anyCard+list))).ok(nil)
	b.post(getPath, on("piv", signIn(list))).refused(protocol.CodeDeviceFailed)
	b.post(getPath, on("fido", signIn(anyCard+list))).refused(protocol.CodeDeviceFailed)
}
