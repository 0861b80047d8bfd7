package response

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/x509"
	"math/big"
	"slices"

	"github.com/go-webauthn/webauthn/protocol/webauthncbor"
	"github.com/go-webauthn/webauthn/protocol/webauthncose"

	"example.com/keybridge/protocol"
)

// Algorithms lists what a credential may use, in order of preference.
var Algorithms = []protocol.Algorithm{protocol.ES256, protocol.EdDSA, protocol.ES384, protocol.RS256}

var algorithmNames = map[protocol.Algorithm]string{
	protocol.ES256: "ES256", protocol.EdDSA: "EdDSA", protocol.ES384: "ES384", protocol.RS256: "RS256",
}

var errKeyNotAllowed = refuse(protocol.CodeKeyNotAllowed, "The new key is malformed, weak or of an algorithm that was not offered.",
	"Use a device with ES256, EdDSA, ES384, or RS256 of 2048 to 8192 bits.")

// ParseKey reads a COSE key. It refuses one that is weak or could never sign in.
func ParseKey(cose []byte) (crypto.PublicKey, protocol.Algorithm, error) {
	parsed, err := webauthncose.ParsePublicKey(cose)
	if err != nil {
		return nil, 0, errKeyNotAllowed
	}
	switch key := parsed.(type) {
	case webauthncose.EC2PublicKeyData:
		algorithm := protocol.Algorithm(key.Algorithm)
		curve := map[protocol.Algorithm]elliptic.Curve{protocol.ES256: elliptic.P256(), protocol.ES384: elliptic.P384()}[algorithm]
		if public, err := ecdsa.ParseUncompressedPublicKey(curve, slices.Concat([]byte{4}, key.XCoord, key.YCoord)); err == nil {
			return public, algorithm, nil
		}
	case webauthncose.OKPPublicKeyData:
		if protocol.Algorithm(key.Algorithm) == protocol.EdDSA {
			return ed25519.PublicKey(key.XCoord), protocol.EdDSA, nil
		}
	case webauthncose.RSAPublicKeyData:
		n, e := new(big.Int).SetBytes(key.Modulus), new(big.Int).SetBytes(key.Exponent)
		if protocol.Algorithm(key.Algorithm) == protocol.RS256 && usableRSA(n, e) {
			return &rsa.PublicKey{N: n, E: int(e.Int64())}, protocol.RS256, nil
		}
	}
	return nil, 0, errKeyNotAllowed
}

// usableRSA is false for an even number or an exponent of 1, with which no signature verifies.
func usableRSA(n, e *big.Int) bool {
	return n.BitLen() >= 2048 && n.BitLen() <= 8192 && n.Bit(0) == 1 && e.BitLen() > 1 && e.BitLen() < 32 && e.Bit(0) == 1
}

// checkCardID gives a card's credential ID only to a statement that the card's
// own key signed. Otherwise anyone could take it first and lock the holder out.
func checkCardID(id []byte, rpID string, key crypto.PublicKey, a Attestation) error {
	if !protocol.IsCardCredentialID(id) {
		return nil
	}
	derived, err := protocol.CardCredentialID(rpID, key)
	if err != nil || !bytes.Equal(id, derived) || !a.SelfSigned() {
		return badStatement("The credential ID is a card's, and that card did not sign.")
	}
	return nil
}

// CardKey returns the key in a card's certificate as an assertion needs it, if
// id is that key's credential ID. It does not judge the certificate.
func CardKey(certificate, id []byte, rpID string) (crypto.PublicKey, Enrolled, error) {
	cert, err := x509.ParseCertificate(certificate)
	if err != nil {
		return nil, Enrolled{}, refuse(protocol.CodeCertificateMalformed, "The card's certificate cannot be read.", "Send the bridge's response unchanged.")
	}
	if derived, err := protocol.CardCredentialID(rpID, cert.PublicKey); err != nil || !bytes.Equal(id, derived) {
		return nil, Enrolled{}, malformed("The credential ID is not that of the card's certificate.")
	}
	cose, err := encodeKey(cert.PublicKey)
	if err != nil {
		return nil, Enrolled{}, errKeyNotAllowed
	}
	key, algorithm, err := ParseKey(cose)
	return key, Enrolled{PublicKey: cose, Algorithm: algorithm, BackupEligible: new(false)}, err
}

// encodeKey writes the COSE form of the keys that cards have (RFC 9053, RFC 8230).
func encodeKey(key crypto.PublicKey) ([]byte, error) {
	switch key := key.(type) {
	case *rsa.PublicKey:
		return webauthncbor.Marshal(map[int]any{1: webauthncose.RSAKey, 3: protocol.RS256, -1: key.N.Bytes(), -2: big.NewInt(int64(key.E)).Bytes()})
	case *ecdsa.PublicKey:
		point, err := key.Bytes()
		if err != nil {
			return nil, err
		}
		algorithm, curve, xy := protocol.ES256, webauthncose.P256, point[1:]
		if key.Curve == elliptic.P384() {
			algorithm, curve = protocol.ES384, webauthncose.P384
		}
		return webauthncbor.Marshal(map[int]any{1: webauthncose.EllipticKey, 3: algorithm, -1: curve, -2: xy[:len(xy)/2], -3: xy[len(xy)/2:]})
	}
	return nil, errKeyNotAllowed
}
