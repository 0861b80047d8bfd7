package tax

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"unicode"

	"example.com/keybridge/protocol"
)

func issuable(n int) bool {
	area, group, serial := n/1e6, n/1e4%100, n%1e4
	return area != 0 && area != 666 && group != 0 && serial != 0
}

func TestAGeneratedSSNHasOneIndexHoweverItIsTyped(t *testing.T) {
	const seed = 1
	random, s := rand.New(rand.NewPCG(seed, 0)), &Service{Index: []byte("key")}
	part := func(limit, barred int) int { return []int{random.IntN(limit), barred, 0}[max(0, random.IntN(12)-9)] }
	for n := range 500 {
		number := part(1000, 666)*1e6 + part(100, 1)*1e4 + part(1e4, 1000)
		digits, typed := fmt.Sprintf("%09d", number), ""
		for _, digit := range digits {
			typed += []string{"", "", "-", " ", ".", "\u2013", "\u00a0", "\u200b", "\u2212"}[random.IntN(9)] + string(digit+[]rune{0, '０' - '0'}[random.IntN(2)])
		}
		got, err := s.indexes(typed, "")
		if issuable(number) != (err == nil) || err == nil && (len(got) != 1 || !bytes.Equal(got[0], s.Index.Of("ssn_uses.ssn", digits))) {
			t.Fatalf("seed %d, case %d: %q gave %x, %v", seed, n, typed, got, err)
		}
		at := random.IntN(9)
		for _, slip := range []string{digits[:at] + digits[at+1:], digits + "1", digits[:at] + "x" + digits[at:]} {
			if _, err := s.indexes("123456789", slip); err == nil {
				t.Fatalf("seed %d, case %d: took %q", seed, n, slip)
			}
		}
	}
}

func FuzzSSN(f *testing.F) {
	for _, seed := range []string{"123-45-6789", "９１２ 70\u20131234\n", "666-12-3456", "12345678"} {
		f.Add(seed)
	}
	s := &Service{Index: []byte("key")}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := s.indexes(text, "")
		if err != nil {
			if protocol.CodeOf(err) != protocol.CodeBadRequest || strings.ContainsFunc(err.Error(), unicode.IsDigit) {
				t.Errorf("the refusal has no code, or quotes digits: %v", err)
			}
			return
		}
		number := 0
		for _, digit := range digitsOf(text) {
			number = 10*number + int(digit-'0')
		}
		plain, err := s.indexes(fmt.Sprintf("%09d", number), "")
		if err != nil || !issuable(number) || !bytes.Equal(got[0], plain[0]) || strings.ContainsFunc(text, func(r rune) bool { return r < 0x80 && unicode.IsLetter(r) }) {
			t.Errorf("%q was taken for %09d", text, number)
		}
	})
}
