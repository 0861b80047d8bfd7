package response

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
)

func TestKeysOutsideTheOfferAreRefused(t *testing.T) {
	p521, _ := ecdsa.GenerateKey(elliptic.P521(), rand.Reader)
	point, _ := p521.PublicKey.Bytes()
	rsaKey := func(alg, size int) map[int]any {
		return map[int]any{1: 3, 3: alg, -1: bytes.Repeat([]byte{0xff}, size), -2: []byte{1, 0, 1}}
	}
	for name, c := range map[string]struct {
		key  map[int]any
		want protocol.Code
	}{
		"RSA-8192":      {rsaKey(-257, 1024), ""},
		"RSA-8200":      {rsaKey(-257, 1025), protocol.CodeKeyNotAllowed},
		"RSA-2040":      {rsaKey(-257, 255), protocol.CodeKeyNotAllowed},
		"RS1":           {rsaKey(-65535, 256), protocol.CodeKeyNotAllowed},
		"ES512":         {map[int]any{1: 2, 3: -36, -1: 3, -2: point[1:67], -3: point[67:]}, protocol.CodeKeyNotAllowed},
		"Ed25519 (-19)": {map[int]any{1: 1, 3: -19, -1: 6, -2: bytes.Repeat([]byte{9}, 32)}, protocol.CodeKeyNotAllowed},
	} {
		cose, _ := cbor.Marshal(c.key)
		if _, _, err := ParseKey(cose); protocol.CodeOf(err) != c.want {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestACardsKeyMustBeOfAKindThatCardsMayUse(t *testing.T) {
	root := testca.Root(t, "Test Root")
	for name, c := range map[string]struct {
		key  crypto.Signer
		want protocol.Code
	}{
		"P-384":    {newKey(elliptic.P384()), ""},
		"P-224":    {newKey(elliptic.P224()), protocol.CodeKeyNotAllowed},
		"P-521":    {newKey(elliptic.P521()), protocol.CodeKeyNotAllowed},
		"RSA-1024": {must(rsa.GenerateKey(rand.Reader, 1024)), protocol.CodeKeyNotAllowed},
		"Ed25519":  {ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), protocol.CodeKeyNotAllowed},
	} {
		cert, id := root.Leaf("Test Card", testca.Key(c.key)).Raw, must(protocol.CardCredentialID("example.com", c.key.Public()))
		if _, _, err := CardKey(cert, id, "example.com"); protocol.CodeOf(err) != c.want {
			t.Errorf("%s: %v", name, err)
		}
		if _, _, err := CardKey(cert[1:], id, "example.com"); protocol.CodeOf(err) != protocol.CodeCertificateMalformed {
			t.Errorf("%s, damaged: %v", name, err)
		}
	}
}
