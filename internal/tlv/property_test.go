package tlv

import (
	"bytes"
	"encoding/asn1"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestGeneratedElementsMatchASN1AndAreFoundWhole(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	// Each form of tag, with the number that ASN.1 gives it in the application class.
	tags := []Tag{0x53, 0x5c, 0x5f2f, 0x5f7f, 0x5fc105, 0x5fff01}
	numbers := []int{0x13, 0x1c, 0x2f, 0x7f, 0x41<<7 | 5, 0x7f<<7 | 1}
	for n := range 300 {
		value := bytes.Repeat([]byte{byte(random.Uint32())}, []int{0, 0x7e, 0xfe, 0xfffe}[n%40/13]+random.IntN(4))
		data, path := value, []Tag(nil)
		for range 1 + random.IntN(3) {
			order := random.Perm(len(tags))
			tag, other := tags[order[0]], tags[order[1]]
			element := Encode(tag, data)
			if want, err := asn1.Marshal(asn1.RawValue{Class: asn1.ClassApplication, Tag: numbers[order[0]], Bytes: data}); err != nil || !bytes.Equal(element, want) {
				t.Fatalf("seed %d, case %d: wrote %.8x, and encoding/asn1 %.8x, %v", seed, n, element, want, err)
			}
			if got, err := Find(element[:1+random.IntN(len(element)-1)], tag); err == nil {
				t.Fatalf("seed %d, case %d: found %.8x in an element cut short", seed, n, got)
			}
			if got, err := Find(element, other); got != nil || err != nil {
				t.Fatalf("seed %d, case %d: an absent tag gave %.8x, %v", seed, n, got, err)
			}
			// The neighbour holds the same bytes, and of two with one tag the first counts.
			data, path = slices.Concat(Encode(other, element), element, Encode(tag, []byte("later"))), slices.Insert(path, 0, tag)
		}
		if got, err := Find(data, path...); err != nil || got == nil || !bytes.Equal(got, value) {
			t.Fatalf("seed %d, case %d: %d bytes under %x came back as %d, %v", seed, n, len(value), path, len(got), err)
		}
	}
}
