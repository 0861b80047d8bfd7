package pki

import (
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	der "golang.org/x/crypto/cryptobyte/asn1"
	"golang.org/x/text/unicode/norm"

	"example.com/keybridge/internal/rig/testca"
)

// respelt writes a name with a random choice of all that comparison must ignore.
func respelt(random *rand.Rand, name [][]string) []byte {
	var rdns [][]byte
	for _, values := range name {
		var set [][]byte
		for _, i := range random.Perm(len(values)) {
			text := []func(string) string{strings.ToUpper, strings.ToLower, norm.NFD.String}[random.IntN(3)](values[i])
			text = strings.ReplaceAll(" "[:random.IntN(2)]+text, " ", []string{" ", "  ", "\u00a0", " \u200b"}[random.IntN(4)])
			bmp, _ := binary.Append(nil, binary.BigEndian, utf16.Encode([]rune(text)))
			universal, _ := binary.Append(nil, binary.BigEndian, []rune(text))
			value := [][]byte{testca.Element(der.UTF8String, []byte(text)), testca.Element(30, bmp), testca.Element(28, universal)}[random.IntN(3)]
			set = append(set, testca.Element(der.SEQUENCE, testca.Element(der.OBJECT_IDENTIFIER, []byte{0x55, 4, 10}), value))
		}
		rdns = append(rdns, testca.Element(der.SET, set...))
	}
	return testca.Element(der.SEQUENCE, rdns...)
}

func TestGeneratedNamesMatchExactlyWhenTheySayTheSame(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	words := []string{"Test", "Agency", "Ünit", "école", "Δοκιμή", "1:", "7"}
	for n := range 300 {
		name := make([][]string, 2+random.IntN(3))
		for i := range name {
			for range 1 + random.IntN(2) {
				name[i] = append(name[i], words[random.IntN(len(words))]+" "+words[random.IntN(len(words))])
			}
		}
		whole, ok := canonical(respelt(random, name))
		if again := nameKey(respelt(random, name)); !ok || again != whole {
			t.Fatalf("seed %d, case %d: %q is both %q and %q", seed, n, name, whole, again)
		}
		above := name[:1+random.IntN(len(name)-1)]
		if !strings.HasPrefix(whole, nameKey(respelt(random, above))) {
			t.Fatalf("seed %d, case %d: %q is not under %q", seed, n, name, above)
		}
		last, before := above[len(above)-1], above[:len(above)-1]
		for _, changed := range [][]string{append([]string{strings.Fields(last[0])[0]}, last[1:]...), append(slices.Clone(last), name[len(above)]...)} {
			if other := append(slices.Clone(before), changed); strings.HasPrefix(whole, nameKey(respelt(random, other))) {
				t.Fatalf("seed %d, case %d: %q is under %q", seed, n, name, other)
			}
		}
	}
}

func FuzzDistinguishedName(f *testing.F) {
	for seed := range uint64(4) {
		f.Add(respelt(rand.New(rand.NewPCG(seed, 0)), [][]string{{"Test Agency"}, {"Ünit", "7"}}))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		var name pkix.RDNSequence
		key, ok := canonical(raw)
		if _, err := asn1.Unmarshal(raw, &name); !ok || err != nil {
			return
		}
		// encoding/asn1 reads each text for itself, and writes it again in a type of its own choice.
		if slices.ContainsFunc(slices.Concat(name...), func(a pkix.AttributeTypeAndValue) bool { _, text := a.Value.(string); return !text }) {
			return
		}
		if again, err := asn1.Marshal(name); err == nil && nameKey(again) != key {
			t.Errorf("%q is %q, and %q once rewritten", name, key, nameKey(again))
		}
	})
}
