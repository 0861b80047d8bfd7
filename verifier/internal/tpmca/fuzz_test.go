package tpmca

import (
	"bytes"
	"crypto/elliptic"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/binary"
	"testing"
	"unicode/utf8"

	"github.com/google/go-tpm/tpm2"
)

func FuzzAttestationKey(f *testing.F) {
	ecc, rsa, curve := aikTemplate(), rsaAIK(2048), elliptic.P256().Params()
	ecc.Unique = tpm2.NewTPMUPublicID(tpm2.TPMAlgECC, &tpm2.TPMSECCPoint{X: tpm2.TPM2BECCParameter{Buffer: curve.Gx.Bytes()}, Y: tpm2.TPM2BECCParameter{Buffer: curve.Gy.Bytes()}})
	rsa.Unique = tpm2.NewTPMUPublicID(tpm2.TPMAlgRSA, &tpm2.TPM2BPublicKeyRSA{Buffer: bytes.Repeat([]byte{0xc1}, 256)})
	for _, area := range [][]byte{tpm2.Marshal(ecc), tpm2.Marshal(rsa)} {
		must(checkAIK(area))
		f.Add(area)
	}
	f.Fuzz(func(t *testing.T, area []byte) {
		key, err := checkAIK(area)
		if err != nil {
			return
		}
		// TPMA_OBJECT: fixedTPM, fixedParent, sensitiveDataOrigin, restricted and sign, without decrypt.
		const needed, decrypt = 1<<1 | 1<<4 | 1<<5 | 1<<16 | 1<<18, 1 << 17
		sum := sha256.Sum256(area)
		if _, err := x509.MarshalPKIXPublicKey(key.key); err != nil || binary.BigEndian.Uint32(area[4:])&(needed|decrypt) != needed || !bytes.Equal(key.name[2:], sum[:]) {
			t.Errorf("took it under the name %x, %v", key.name, err)
		}
	})
}

func FuzzChipName(f *testing.F) {
	f.Add(must(chip{"id:00001014", "swtpm", "id:20191023"}.altName()))
	read := func(names []byte) chip {
		return readChip(&x509.Certificate{Extensions: []pkix.Extension{{Id: oidSubjectAltName, Value: names}}})
	}
	f.Fuzz(func(t *testing.T, names []byte) {
		found := read(names)
		if again := read(must(found.altName())); again != found || !utf8.ValidString(found[0]+found[1]+found[2]) {
			t.Errorf("%q would be certified as %q", found, again)
		}
	})
}
