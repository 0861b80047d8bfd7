package card

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/hex"
	"fmt"
	"math/big"
	"math/bits"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	der "golang.org/x/crypto/cryptobyte/asn1"

	"example.com/keybridge/internal/rig/testca"
)

// packFASCN writes nine fields as five-bit characters, and ends them with their checksum.
func packFASCN(fields []string) []byte {
	text, packed := []byte(";"+strings.Join(fields[:6], "=")+strings.Join(fields[6:], "")+"?"), new(big.Int)
	var sum byte
	for _, c := range text {
		sum ^= c & 0xf
	}
	for _, c := range append(text, sum) {
		character := bits.Reverse8(c&0xf)>>3 | byte(1-bits.OnesCount8(c&0xf)%2)
		packed.Lsh(packed, 5).Or(packed, big.NewInt(int64(character)))
	}
	return packed.FillBytes(make([]byte, 25))
}

func TestAGeneratedHolderIsReadBackAndNeverGuessed(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	digits := func(n int) string { return fmt.Sprintf("%010d", random.Int64N(1e10))[:n] }
	for n := range 300 {
		edipi, fields := digits(10), []string{digits(4), digits(4), digits(6), digits(1), digits(1), digits(10), digits(1), digits(4), digits(1)}
		upn, packed := edipi+digits(6*random.IntN(2))+"@mil", packFASCN(fields)
		identify := func(names ...[]byte) Holder {
			names = slices.Concat(names, [][]byte{testca.OtherName(oidFASCN, testca.Element(der.OCTET_STRING, packed)), testca.UPN(upn), testca.URI("urn:other")})
			random.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
			h, err := Identify(&x509.Certificate{Extensions: []pkix.Extension{{Id: oidSubjectAltName, Value: testca.Element(der.SEQUENCE, names...)}}})
			if err != nil {
				t.Fatalf("seed %d, case %d: %v", seed, n, err)
			}
			return h
		}
		if h := identify(); h.UPN != upn || h.EDIPI != edipi || h.FASCN != strings.Join(fields, "-") {
			t.Fatalf("seed %d, case %d: %s and %v came back as %+v", seed, n, upn, fields, h)
		}
		packed[random.IntN(len(packed))] ^= 1 << random.IntN(8)
		if h := identify(testca.UPN(digits(10) + "@mil")); h.UPN != "" || h.EDIPI != "" || h.FASCN != hex.EncodeToString(packed) {
			t.Fatalf("seed %d, case %d: two UPNs and a damaged FASC-N gave %+v", seed, n, h)
		}
	}
}
