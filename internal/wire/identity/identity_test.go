package identity

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"example.com/keybridge/protocol"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newSigner() Signer { return Signer{Key: must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))} }

func (s Signer) fingerprint() Fingerprint { return must(FingerprintOf(&s.Key.PublicKey)) }

func (s Signer) rotated() Signer {
	next := newSigner()
	next.Chain = append(slices.Clone(s.Chain), must(Endorse(s.Key, &next.Key.PublicKey)))
	return next
}

func (s Signer) request() string { return must(s.Sign(RequestType, Request{Purpose: SignIn})) }

func TestAPinFollowsRotationsForwardsOnly(t *testing.T) {
	keys := []Signer{newSigner()}
	for range MaxChain + 1 {
		keys = append(keys, keys[len(keys)-1].rotated())
	}
	last := len(keys) - 1
	for _, c := range []struct {
		pinned, signer int
		want           error
	}{{0, 0, nil}, {0, 1, nil}, {0, MaxChain, nil}, {1, last, nil}, {last, last, nil}, {0, last, ErrForeign}, {2, 1, ErrForeign}} {
		var got Request
		signer, err := Verify(keys[c.signer].request(), RequestType, keys[c.pinned].fingerprint(), &got)
		if !errors.Is(err, c.want) || signer != keys[c.signer].fingerprint() || got.Purpose != SignIn {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestForgeriesAreRefused(t *testing.T) {
	first, thief := newSigner(), newSigner()
	second := first.rotated()
	// A request whose subject is the thief's key must not pass for an endorsement.
	var lookalike Request
	lookalike.Subject = string(thief.fingerprint())
	offCurve := protocol.Bytes(must(x509.MarshalPKIXPublicKey(&first.Key.PublicKey)))
	offCurve[len(offCurve)-1] ^= 1
	parts := strings.Split(first.request(), ".")
	for name, text := range map[string]string{
		"another key":         thief.request(),
		"a borrowed chain":    Signer{thief.Key, second.Chain}.request(),
		"its own chain":       thief.rotated().request(),
		"a request as a link": Signer{thief.Key, []string{must(first.Sign(RequestType, lookalike))}}.request(),
		"another type":        must(first.Sign("keybridge-evidence+jwt", Request{})),
		"other claims":        parts[0] + ".e30." + parts[2],
		"no signature":        parts[0] + "." + parts[1] + ".",
		"a key off the curve": protocol.Bytes(`{"alg":"ES256","typ":"`+RequestType+`","spki":"`+offCurve.String()+`"}`).String() + ".e30." + parts[2],
		"nothing":             "",
	} {
		if _, err := Verify(text, RequestType, first.fingerprint(), new(Request)); err == nil {
			t.Errorf("accepted %s", name)
		}
	}
}

func TestFingerprintsAreReadAsPeopleCopyThem(t *testing.T) {
	want := newSigner().fingerprint()
	if got, err := ParseFingerprint(" " + strings.ToUpper(string(want[:2])+":"+string(want[2:8])+" "+string(want[8:])) + "\r\n"); got != want {
		t.Errorf("got %q, %v", got, err)
	}
	for _, text := range []Fingerprint{"", want[1:], want[:30] + "g" + want[31:]} {
		if _, err := ParseFingerprint(string(text)); err == nil {
			t.Errorf("read %q", text)
		}
	}
}

func FuzzVerify(f *testing.F) {
	f.Add(newSigner().rotated().request())
	pinned := newSigner().fingerprint()
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := Verify(text, RequestType, pinned, new(Request)); err == nil {
			t.Error("accepted what the pinned key never signed")
		}
	})
}

func TestAnOverlongChainIsRefusedEvenFromThePinnedKey(t *testing.T) {
	s := newSigner()
	for length, want := range map[int]bool{MaxChain: true, MaxChain + 1: false} {
		// Sign would cut the chain short.
		token, _, err := jwt.NewParser().ParseUnverified(s.request(), new(Request))
		if err != nil {
			t.Fatal(err)
		}
		token.Header["chain"] = make([]string, length)
		if _, err := Verify(must(token.SignedString(s.Key)), RequestType, s.fingerprint(), new(Request)); (err == nil) != want {
			t.Errorf("%d links: %v", length, err)
		}
	}
}
