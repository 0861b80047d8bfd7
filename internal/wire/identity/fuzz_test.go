package identity

import (
	"encoding/hex"
	"strings"
	"testing"
)

func FuzzFingerprint(f *testing.F) {
	f.Add(strings.Repeat("0a", 32))
	f.Add(strings.Repeat("AB:cd ", 16) + "\n")
	f.Fuzz(func(t *testing.T, text string) {
		got, err := ParseFingerprint(text)
		if err != nil {
			return
		}
		raw, err := hex.DecodeString(strings.ReplaceAll(strings.Join(strings.Fields(text), ""), ":", ""))
		if err != nil || len(raw) != 32 || hex.EncodeToString(raw) != string(got) {
			t.Errorf("%q became %q", text, got)
		}
	})
}
