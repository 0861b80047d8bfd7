package pki

import (
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"math/big"
	"testing"

	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
)

func TestWeakSignatureAlgorithmsAreRefusedEvenWhereSHA1IsAllowed(t *testing.T) {
	root := testca.Root(t, "Root")
	pool, leaf := NewPool(testca.List(root), nil), root.Leaf(holder).Certificate
	for _, algorithm := range []x509.SignatureAlgorithm{x509.UnknownSignatureAlgorithm, x509.MD2WithRSA, x509.MD5WithRSA, x509.DSAWithSHA1, x509.DSAWithSHA256} {
		leaf.SignatureAlgorithm = algorithm // crypto/x509 signs with none of them
		_, err := pool.Paths(leaf, Options{At: now, AllowSHA1: true})
		expect(t, err, protocol.CodeCertificateUntrusted, "weak or unsupported algorithm")
	}
}

func TestOnlyKnownKindsAndSizesOfKeyAreStrong(t *testing.T) {
	sized := func(bits uint) *rsa.PublicKey { return &rsa.PublicKey{N: new(big.Int).Lsh(big.NewInt(1), bits-1)} }
	for name, c := range map[string]struct {
		key    any
		strong bool
	}{
		"Ed25519":  {ed25519.PublicKey{}, true},
		"X25519":   {new(ecdh.PublicKey), false},
		"unknown":  {nil, false},
		"RSA-2047": {sized(2047), false},
		"RSA-2048": {sized(2048), true},
		"RSA-8192": {sized(8192), true},
		"RSA-8193": {sized(8193), false},
	} {
		if got := StrongKey(&x509.Certificate{PublicKey: c.key}); got != c.strong {
			t.Errorf("%s: strong is %v", name, got)
		}
	}
}

func TestAMissingCertificateIsRefused(t *testing.T) {
	root := testca.Root(t, "Root")
	for leaf, extra := range map[*x509.Certificate][]*x509.Certificate{nil: nil, root.Leaf(holder).Certificate: {nil}} {
		_, err := NewPool(testca.List(root), nil).Paths(leaf, Options{At: now, Extra: extra})
		expect(t, err, protocol.CodeCertificateMalformed, "missing")
	}
}

func TestAnAnchorDoesNotVouchForItsOwnPolicies(t *testing.T) {
	root := testca.Root(t, "Root", testca.Policies("2.999.1"))
	leaf := root.Leaf(holder, testca.Policies("2.999.1"))
	grade := Grade{Confers: func(string) bool { return true }, Lacks: func(string) bool { return false }}
	for want, path := range [][]*x509.Certificate{testca.List(root), testca.List(leaf, root)} {
		if got := ValidPolicies(path, grade); len(got) != want {
			t.Errorf("a path of %d has the policies %v", len(path), got)
		}
	}
}
