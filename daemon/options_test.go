package daemon

import (
	"crypto/sha256"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/protocol"
)

func TestBadOptionsNeverReachTheDeviceOrTheUser(t *testing.T) {
	key, s := &device{kind: protocol.FIDO}, new(screen)
	b := start(t, s, key)
	entry := func(id string) string { return `{"type":"public-key","id":"` + id + `"}` }
	for _, c := range []struct {
		path, body string
		code       protocol.Code
	}{
		{getPath, ``, protocol.CodeBadRequest},
		{getPath, `{"publicKey":`, protocol.CodeBadRequest},
		{getPath, `[]`, protocol.CodeBadRequest},
		{getPath, `null`, protocol.CodeBadRequest},
		{getPath, signIn("") + "{}", protocol.CodeBadRequest},
		{getPath, strings.Repeat("[", 60000), protocol.CodeTooLarge},
		{getPath, signIn(`,"challenge":""`), protocol.CodeBadRequest},
		{getPath, signIn(`,"challenge":"not base64!"`), protocol.CodeBadRequest},
		{getPath, signIn(`,"challenge":{"0":1}`), protocol.CodeBadRequest},
		{getPath, signIn(`,"allowCredentials":[` + entry("") + `]`), protocol.CodeBadRequest},
		{getPath, signIn(`,"allowCredentials":[` + entry(strings.Repeat("A", 1366)) + `]`), protocol.CodeBadRequest},
		{getPath, signIn(`,"allowCredentials":[` + strings.Repeat(entry("AQ")+",", 128) + entry("AQ") + `]`), protocol.CodeBadRequest},
		{getPath, signIn(`,"allowCredentials":[{"type":"other","id":"AQ"}]`), protocol.CodeBadRequest},
		{getPath, signIn(`,"rpId":"example.org"`), protocol.CodeRPIDNotAllowed},
		{getPath, signIn(`,"rpId":"com"`), protocol.CodeRPIDNotAllowed},
		{getPath, signIn(`,"extensions":{"appid":"https://example.org/app.json"}`), protocol.CodeRPIDNotAllowed},
		{getPath, on("floppy", signIn("")), protocol.CodeBadRequest},
		{getPath, on("fido-99", signIn("")), protocol.CodeNoDevice},
		{createPath, creation(`,"challenge":""`), protocol.CodeBadRequest},
		{createPath, creation(`,"rp":{"id":"example.org"}`), protocol.CodeRPIDNotAllowed},
		{createPath, creation(`,"extensions":{"appidExclude":"https://example.org"}`), protocol.CodeRPIDNotAllowed},
		{createPath, creation(`,"user":{"id":""}`), protocol.CodeBadRequest},
		{createPath, creation(`,"user":{"id":"` + strings.Repeat("A", 87) + `"}`), protocol.CodeBadRequest},
		{createPath, creation(`,"excludeCredentials":[` + entry("") + `]`), protocol.CodeBadRequest},
		{createPath, creation(`,"pubKeyCredParams":[{"type":"public-key","alg":-65535},{"type":"other","alg":-7}]`), protocol.CodeUnsupported},
	} {
		t.Logf("%.120s", c.body)
		b.post(c.path, c.body).refused(c.code)
	}
	if key.used() > 0 || len(s.messages()) > 0 {
		t.Error("bad options reached the device or the user")
	}
	b.post(getPath, signIn(`,"rpId":"example.com"`)).ok(nil)
}

func TestTheBridgeBuildsClientDataFromTheOriginHeaderAlone(t *testing.T) {
	key := &device{kind: protocol.FIDO}
	b := start(t, new(screen), key)
	const forged = `,"origin":"https://bank.example","clientDataJSON":"e30","clientDataHash":"e30"`

	var made protocol.RegistrationResponse
	b.post(createPath, creation(forged)).ok(&made)
	var signed protocol.AuthenticationResponse
	b.post(getPath, signIn(forged)).ok(&signed)

	const rest = `","challenge":"Y2hhbGxlbmdl","origin":"` + site + `","crossOrigin":false}`
	if want := `{"type":"webauthn.create` + rest; string(made.Response.ClientDataJSON) != want || key.creates[0].ClientDataHash != sha256.Sum256([]byte(want)) {
		t.Errorf("enrolment signed %s", []byte(made.Response.ClientDataJSON))
	}
	if want := `{"type":"webauthn.get` + rest; string(signed.Response.ClientDataJSON) != want || key.requests[0].ClientDataHash != sha256.Sum256([]byte(want)) {
		t.Errorf("sign-in signed %s", []byte(signed.Response.ClientDataJSON))
	}
}

func TestAbsentOptionsTakeWebAuthnDefaults(t *testing.T) {
	key := &device{kind: protocol.FIDO}
	b := start(t, new(screen), key)
	b.post(createPath, creation(`,"authenticatorSelection":{"userVerification":"someday"},"hints":[]`)).ok(nil)
	b.post(createPath, creation(`,"authenticatorSelection":{"requireResidentKey":true}`)).ok(nil)
	req := key.creates[0]
	if req.RP.ID != "app.tax.example.com" || req.UserVerification != protocol.Preferred || req.Discoverable != protocol.Discouraged ||
		!slices.Equal(req.Algorithms, []protocol.Algorithm{protocol.ES256, protocol.RS256}) {
		t.Errorf("%+v", req)
	}
	if key.creates[1].Discoverable != protocol.Required {
		t.Error("requireResidentKey was ignored")
	}
}

func TestTimeoutsAreClamped(t *testing.T) {
	for milliseconds, want := range map[int64]time.Duration{-1: 2 * time.Minute, 0: 2 * time.Minute, 1: time.Second, 30000: 30 * time.Second, 1 << 62: 10 * time.Minute} {
		if got := timeout(milliseconds); got != want {
			t.Errorf("%d ms became %v", milliseconds, got)
		}
	}
}
