package daemon

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/authdata"
	"example.com/keybridge/internal/wire/identity"
	"example.com/keybridge/protocol"
)

// tagger is a TPM that keeps tags.
type tagger struct {
	*device
	flags   byte
	missing bool
	tagUses atomic.Int32
}

func newTagger() *tagger { return &tagger{device: &device{kind: protocol.TPM}} }

func (d *tagger) CreateTag(ctx context.Context, req *devices.CreateRequest, ui devices.Prompter) (*devices.Credential, error) {
	d.tagUses.Add(1)
	return new(device).Create(ctx, []devices.Device{{}}, req, ui)
}

func (d *tagger) AnswerTag(_ context.Context, req *devices.GetRequest) (*devices.Assertion, error) {
	d.tagUses.Add(1)
	if d.missing {
		return nil, problem(protocol.CodeNoCredential)
	}
	return &devices.Assertion{CredentialID: credentialID, AuthenticatorData: authdata.Assertion(req.RPID, d.flags, 2), Signature: []byte("signature")}, nil
}

const (
	asTag     = `,"extensions":{"keybridgeDeviceTag":true}`
	listedTag = `,"allowCredentials":[{"type":"public-key","id":"Y3JlZGVudGlhbA"}]` + asTag
)

func TestATagIsEnrolledInADialogAndAnswersInNone(t *testing.T) {
	s, key, chip := new(screen), touchedKey(), newTagger()
	b := start(t, s, key, chip)
	b.post(createPath, creation(asTag)).ok(nil)
	b.post(getPath, signIn(listedTag)).ok(nil)
	b.post(getPath, on("tpm-1", signIn(listedTag))).ok(nil)
	if shown := s.messages(); len(shown) != 1 || !strings.Contains(strings.Join(shown[0].Lines, " "), site+" wants to recognise this computer.") {
		t.Errorf("shown: %+v", shown)
	}
	if key.used()+chip.used() != 0 || chip.tagUses.Load() != 3 {
		t.Error("a sign-in key was used")
	}
}

func TestAMissingTagRaisesNoDialog(t *testing.T) {
	s, chip := new(screen), newTagger()
	chip.missing = true
	start(t, s, chip).post(getPath, signIn(listedTag)).refused(protocol.CodeNoCredential)
	if len(s.messages()) != 0 {
		t.Errorf("shown: %+v", s.messages())
	}
}

func TestAnUnaskedSignatureThatClaimsAUserNeverLeaves(t *testing.T) {
	for _, flags := range []byte{authdata.UserPresent, authdata.UserVerified} {
		chip := newTagger()
		chip.flags = flags
		start(t, new(screen), chip).post(getPath, signIn(listedTag)).refused(protocol.CodeDeviceFailed)
	}
}

func TestNoOtherDeviceStandsInForATag(t *testing.T) {
	key, hello, broken := touchedKey(), &device{kind: protocol.TPM}, newTagger()
	broken.listErr = problem(protocol.CodeDeviceUnavailable)
	for _, c := range []struct {
		chip devices.Authenticator
		want string
		code protocol.Code
	}{{hello, "", protocol.CodeUnsupported}, {broken, "", protocol.CodeDeviceUnavailable}, {newTagger(), "fido", protocol.CodeUnsupported}} {
		b := start(t, new(screen), key, c.chip)
		b.post(createPath, on(c.want, creation(asTag))).refused(c.code)
		b.post(getPath, on(c.want, signIn(listedTag))).refused(c.code)
	}
	if key.used()+hello.used() != 0 {
		t.Error("another device was used")
	}
}

func TestATagIsNotAskedForWhatItCannotGive(t *testing.T) {
	chip := newTagger()
	b := start(t, new(screen), chip)
	b.post(createPath, creation(asTag+`,"authenticatorSelection":{"userVerification":"required"}`)).refused(protocol.CodeBadRequest)
	for _, extra := range []string{
		`,"allowCredentials":[]`, `,"userVerification":"required"`, `,"extensions":{"keybridgeAnyCard":true}`,
		`,"extensions":{"appid":"` + site + `"}`, `,"extensions":{"keybridgeTransaction":{"statement":"Pay."}}`,
	} {
		b.post(getPath, signIn(listedTag+extra)).refused(protocol.CodeBadRequest)
	}
	b.post(getPath, signIn(listedTag+`,"rpId":"example.org"`)).refused(protocol.CodeRPIDNotAllowed)
	if chip.tagUses.Load() != 0 {
		t.Error("the TPM was reached")
	}
}

func TestAPairedOriginUsesATagOnlyAsItsVerifierAsked(t *testing.T) {
	b, v := start(t, new(screen), newTagger()), newVerifier()
	b.pair(v)
	check := v.extension(func(r *identity.Request) { r.Purpose = identity.CheckTag })
	enrol := v.extension(enrolling, func(r *identity.Request) { r.Purpose = identity.EnrolTag })
	b.post(getPath, signIn(listedTag)).refused(protocol.CodeRequestUnsigned)
	b.post(getPath, signIn(listedTag+v.extension())).refused(protocol.CodeRequestForged)
	b.post(getPath, signIn(check)).refused(protocol.CodeRequestForged)
	b.post(createPath, creation(asTag+v.extension(enrolling))).refused(protocol.CodeRequestForged)
	b.post(createPath, creation(enrol)).refused(protocol.CodeRequestForged)
	b.post(createPath, creation(asTag+enrol)).ok(nil)
	b.post(getPath, signIn(listedTag+check)).ok(nil)
}

func TestATagWaitsItsTurn(t *testing.T) {
	s := &screen{away: true}
	b := start(t, s, newTagger())
	go b.post(getPath, signIn(""))
	eventually(t, "the dialog opens", s.isOpen)
	b.post(getPath, signIn(listedTag)).refused(protocol.CodeBusy)
}

func TestATagLeavesAConfirmationCodeOnTheScreen(t *testing.T) {
	s := &screen{away: true}
	b := start(t, s, touchedKey(), newTagger())
	b.post(createPath, `{"confirm":true,`+on("fido", creation(""))[1:]).ok(nil)
	eventually(t, "the code is shown", s.isOpen)
	b.post(getPath, signIn(listedTag)).ok(nil)
	if !s.isOpen() {
		t.Error("the code is gone")
	}
}
