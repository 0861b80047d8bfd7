package factor

import (
	"strings"
	"testing"
)

func FuzzPhone(f *testing.F) {
	for _, seed := range []string{"+1 (202) 555-0100", "+44 (0)20 7946.0000", "+1 2O2 555 0100"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		number, err := parsePhone(text)
		if err != nil {
			return
		}
		again, err := parsePhone(number)
		if err != nil || again != number || len(number) > 16 || strings.TrimRight(number, "0123456789") != "+" || strings.ContainsFunc(text, func(r rune) bool { return r|0x20 >= 'a' && r|0x20 <= 'z' }) {
			t.Errorf("%q became %q, then %q, %v", text, number, again, err)
		}
	})
}
