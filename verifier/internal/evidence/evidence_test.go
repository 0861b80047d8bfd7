package evidence

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"example.com/keybridge/internal/wire/identity"
)

// Every release must verify testdata/version-1.json, so it is never made again.
// Its signer is the successor of goldenPin.
const goldenPin = "a0ceb0d7774d892bb30f04d0347058ce5f9eb0631c849ed35e294edb1e5bf667"

var (
	document = sha256.Sum256([]byte("a test return"))
	trusted  = Trust{Pins: []identity.Fingerprint{goldenPin}}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func golden() []byte { return must(os.ReadFile("testdata/version-1.json")) }

func TestVersion1VerifiesInAnyLayout(t *testing.T) {
	for _, file := range [][]byte{
		golden(), must(json.Marshal(must(readObject(golden())))),
		[]byte(strings.NewReplacer("\n", "\r\n", "ü", `\u00fc`, `\u003c`, "<", "/", `\/`).Replace(string(golden()))),
	} {
		if v, err := Verify(file, document[:], trusted); err != nil || v.Username != "preparer-1" || !strings.Contains(v.Statement, "$2,310") {
			t.Errorf("%+v, %v", v, err)
		}
	}
}

func TestAnyChangedByteFails(t *testing.T) {
	file := golden()
	readable := bytes.Index(file, []byte(`"proof"`))
	for i := range file {
		if i > readable && i%16 != 0 {
			continue // a sample of the proof keeps this quick
		}
		file[i] ^= 1
		if _, err := Verify(file, document[:], trusted); err == nil {
			t.Errorf("byte %d can change", i)
		}
		file[i] ^= 1
	}
	other := sha256.Sum256([]byte("a test returN"))
	if _, err := Verify(file, other[:], trusted); err == nil || !strings.Contains(err.Error(), "another document") {
		t.Errorf("another document: %v", err)
	}
}

func TestAddedMembersFail(t *testing.T) {
	for _, member := range []string{`"statement"`, `"Statement"`, `"st\u0061tement"`, `"ſtatement"`, `"Proof"`, `"proof"`, `"note"`} {
		if _, err := Verify(append([]byte("{"+member+`: "refund $9",`), golden()[1:]...), document[:], trusted); err == nil {
			t.Errorf("%s can be added", member)
		}
	}
}

func TestAFileThatIsNotEvidenceGetsItsReason(t *testing.T) {
	for reason, file := range map[string][]byte{
		"not UTF-8":  bytes.ReplaceAll(golden(), []byte("ü"), []byte("\xfc")),
		`no "proof"`: fmt.Appendf(nil, `{"evidence": %s}`, golden()),
	} {
		if _, err := Verify(file, document[:], trusted); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("got %v, want %s", err, reason)
		}
	}
}

func TestOnlyTheNamedVerifierIsTrusted(t *testing.T) {
	for name, trust := range map[string]Trust{
		"nobody":                          {},
		"another pin":                     {Pins: []identity.Fingerprint{identity.Fingerprint(strings.Repeat("0", 64))}},
		"a history without the successor": {Keys: []identity.Fingerprint{goldenPin}},
	} {
		if _, err := Verify(golden(), document[:], trust); err == nil {
			t.Errorf("%s passes", name)
		}
	}
}

func TestTheVerifierCannotChangeWhatTheDeviceSigned(t *testing.T) {
	signer := identity.Signer{Key: must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}
	trust := Trust{Keys: []identity.Fingerprint{must(identity.FingerprintOf(&signer.Key.PublicKey))}}
	for name, change := range map[string]func(*Summary, *Device){
		"nothing":   func(*Summary, *Device) {},
		"statement": func(s *Summary, _ *Device) { s.Statement += "0" },
		"origin":    func(s *Summary, _ *Device) { s.Origin += "x" },
		"RP ID":     func(s *Summary, _ *Device) { s.RPID += "x" },
		"signature": func(_ *Summary, d *Device) { d.Assertion.Signature[10] ^= 1 },
	} {
		var p proof
		must(trusted.open(must(readObject(golden()))["proof"].(string), &p))
		summary := must(Verify(golden(), document[:], trusted)).Summary
		change(&summary, &p.Device)
		if _, err := Verify(must(Write(signer, summary, p.Device)), document[:], trust); (err == nil) != (name == "nothing") {
			t.Errorf("changed %s: %v", name, err)
		}
	}
}
