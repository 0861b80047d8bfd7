package account

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func FuzzNames(f *testing.F) {
	for _, seed := range []string{" Preparer-1@Example.com", "Ｔｅｓｔ  Jose\u0301", "ǅ℡ß", "a\u202eb"} {
		f.Add(seed)
	}
	plain := func(text string) bool {
		return len(text) <= maxNameBytes && utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Bidi_Control) })
	}
	f.Fuzz(func(t *testing.T, text string) {
		if n, err := parseName("username", text); err == nil {
			if again, err := parseName("username", n.shown); err != nil || again != n || n.folded == "" || !plain(n.shown) {
				t.Errorf("%q became %q, then %q, %v", text, n, again, err)
			}
		}
		if n, err := parseEmail(text); err == nil && (strings.Count(n.shown, "@") != 1 || strings.ContainsAny(n.shown, `<>,; "`)) {
			t.Errorf("%q is not one bare address", n.shown)
		}
		if shown, err := parseDisplayName(text); err == nil {
			if again, err := parseDisplayName(shown); err != nil || again != shown || !plain(shown) {
				t.Errorf("%q became %q, then %q, %v", text, shown, again, err)
			}
		}
	})
}
