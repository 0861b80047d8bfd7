package response

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"maps"
	"math/big"
	"path/filepath"
	"slices"
	"testing"

	"example.com/keybridge/internal/rig"
	"example.com/keybridge/protocol"
)

type recordedStatement struct {
	*statement
	clientData []byte
}

// recordedStatements returns those of real devices that have certificates.
func recordedStatements(t testing.TB) (all []recordedStatement) {
	for _, file := range must(filepath.Glob(rig.Vectors(t, "webauthn", "reg-*.json"))) {
		r, _ := load(t, filepath.Base(file))
		response := r.registration(t).Response
		if s := must(parseStatement(response.AttestationObject)); s.describe() == nil && len(s.Chain) > 0 {
			all = append(all, recordedStatement{s, response.ClientDataJSON})
		}
	}
	return all
}

// FuzzStatementMember changes one member inside the CBOR, where [FuzzAttestationObject] mostly breaks the CBOR itself.
func FuzzStatementMember(f *testing.F) {
	all, names := recordedStatements(f), []string{"pubArea", "certInfo", "sig"}
	for i, r := range all {
		for j, name := range names {
			if value := r.bytes(name); value != nil {
				f.Add(uint8(i), uint8(j), value)
			}
		}
	}
	f.Fuzz(func(t *testing.T, device, member uint8, value []byte) {
		r, name := all[int(device)%len(all)], names[int(member)%len(names)]
		key, _, err := ParseKey(r.authData.AttData.CredentialPublicKey)
		if err != nil || r.bytes(name) == nil {
			return
		}
		s := *r.statement
		s.members = maps.Clone(s.members)
		s.members[name] = value
		err = s.verify(key, r.clientData, Expected{At: s.Chain[0].NotBefore})
		if err == nil && !bytes.Equal(value, r.bytes(name)) || err != nil && protocol.CodeOf(err) == "" {
			t.Errorf("%s with another %s gave %v", s.Format, name, err)
		}
	})
}

func FuzzAndroidKey(f *testing.F) {
	for _, r := range recordedStatements(f) {
		if r.Format == FormatAndroidKey {
			f.Add(extension(r.Chain[0], OIDAndroidKey).Value)
		}
	}
	f.Fuzz(func(t *testing.T, description []byte) {
		key, err := parseAndroidKey(&x509.Certificate{Extensions: []pkix.Extension{{Id: OIDAndroidKey, Value: description}}})
		// The level of a TEE or StrongBox, and the number of the origin's tag.
		secure := bytes.Contains(description, []byte{0x0a, 1, 1}) || bytes.Contains(description, []byte{0x0a, 1, 2})
		if key.inHardware() && (err != nil || !secure || key.hardware.imported || !bytes.Contains(description, []byte{0x85, 0x3e})) || !bytes.Contains(description, key.challenge) {
			t.Errorf("got %+v, %v", key, err)
		}
	})
}

func FuzzKey(f *testing.F) {
	for _, r := range recordedStatements(f) {
		f.Add(r.authData.AttData.CredentialPublicKey)
	}
	f.Add(slices.Concat([]byte{0xa4, 1, 1, 3, 0x27, 0x20, 6, 0x21, 0x58, 32}, []byte(ed25519.NewKeyFromSeed(make([]byte, 32))[32:])))
	for _, odd := range [][2]int{{0, 65537}, {1, 65536}, {1, 1}, {1, 3}} {
		n := new(big.Int).SetBit(big.NewInt(int64(odd[0])), 2047, 1)
		cose, err := encodeKey(&rsa.PublicKey{N: n, E: odd[1]})
		if err != nil {
			f.Fatal(err)
		}
		f.Add(cose)
	}
	f.Fuzz(func(t *testing.T, cose []byte) {
		key, algorithm, err := ParseKey(cose)
		var sound bool
		switch key := key.(type) {
		case *ecdsa.PublicKey:
			sound = key.Params().BitSize == map[protocol.Algorithm]int{protocol.ES256: 256, protocol.ES384: 384}[algorithm]
		case *rsa.PublicKey:
			sound = algorithm == protocol.RS256 && key.N.BitLen() >= 2048 && key.N.BitLen() <= 8192 && key.N.Bit(0) == 1 && key.E > 1 && key.E%2 == 1
		case ed25519.PublicKey:
			sound = algorithm == protocol.EdDSA && len(key) == ed25519.PublicKeySize
		}
		if sound != (err == nil) {
			t.Errorf("got %v for %d, %v", key, algorithm, err)
		}
	})
}
