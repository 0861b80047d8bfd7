package piv

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"

	"example.com/keybridge/internal/sim/pivcard"
)

// piecemeal gives one object in pieces of random size, in the ways that ISO 7816-4 allows.
type piecemeal struct {
	random *rand.Rand
	t0     bool
	left   []byte
	// exact is the length that the card has demanded with 6Cxx.
	exact int
}

func (c *piecemeal) T0() bool { return c.t0 }

func (c *piecemeal) Transmit(apdu []byte) ([]byte, error) {
	size, le := min(len(c.left), 64+c.random.IntN(193)), cmp.Or(int(apdu[len(apdu)-1]), 256)
	switch {
	case c.t0 && apdu[1] != insGetResponse:
		size = 0
	case c.exact != 0 && c.exact != le:
		return []byte{0x67, 0}, nil
	case c.exact != 0:
		size, c.exact = c.exact, 0
	case c.random.IntN(4) == 0:
		c.exact = size
		return []byte{0x6c, byte(size)}, nil
	}
	piece, end := c.left[:size], []byte{0x90, 0}
	if c.left = c.left[size:]; len(c.left) > 0 {
		end = []byte{0x61, byte(min(len(c.left), 256))}
	}
	return slices.Concat(piece, end), nil
}

func TestAGeneratedCertificateArrivesWholeOrNotAtAll(t *testing.T) {
	const seed = 1
	random, content := rand.New(rand.NewPCG(seed, 0)), rand.NewChaCha8([32]byte{seed})
	for n := range 200 {
		der := make([]byte, 2+random.IntN(1<<(1+random.IntN(12))))
		_, _ = content.Read(der)
		der[0] = 0x30
		object := pivcard.CertificateObject(der, n%10 == 0)
		read := func(object []byte) ([]byte, error) {
			return readCertificate(&piecemeal{random: random, t0: random.IntN(2) == 0, left: object}, objectAuthentication)
		}
		if got, err := read(object); err != nil || !bytes.Equal(got, der) {
			t.Fatalf("seed %d, case %d: %d bytes came back as %d, %v", seed, n, len(der), len(got), err)
		}
		if got, err := read(object[:1+random.IntN(len(object)-1)]); err == nil {
			t.Fatalf("seed %d, case %d: read %d bytes from an object cut short", seed, n, len(got))
		}
		if _, err := read(append(object, make([]byte, maxObject+1-len(object))...)); err == nil {
			t.Fatalf("seed %d, case %d: read an answer past the limit", seed, n)
		}
	}
}
