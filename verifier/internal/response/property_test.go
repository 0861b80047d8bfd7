package response

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"testing"

	"example.com/keybridge/protocol"
)

// The algorithm numbers at the start of a public area choose how the rest is read.
func TestAPublicAreaWithOtherAlgorithmsIsRefused(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	for _, r := range recordedStatements(t) {
		if r.Format != FormatTPM {
			continue
		}
		key, _, err := ParseKey(r.authData.AttData.CredentialPublicKey)
		ok(t, err)
		for n := range 20 {
			s, area := *r.statement, bytes.Clone(r.bytes("pubArea"))
			parameters := 10 + int(area[9])
			for range 1 + random.IntN(2) {
				area[[]int{1, 3, parameters + 1, parameters + 3, parameters + 5, parameters + 7}[random.IntN(6)]] = byte(random.IntN(0x45))
			}
			s.members = maps.Clone(s.members)
			s.members["pubArea"] = area
			if err := s.verify(key, r.clientData, Expected{At: s.Chain[0].NotBefore}); bytes.Equal(area, r.bytes("pubArea")) != (protocol.CodeOf(err) == "") {
				t.Fatalf("seed %d, case %d: %x gave %v", seed, n, area, err)
			}
		}
	}
}
