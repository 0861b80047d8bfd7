package cli

import (
	"strings"
	"testing"
	"unicode/utf8"
)

func FuzzSettingLine(f *testing.F) {
	for _, seed := range []string{"Session.Idle = 20m # short", `support.contact = "Desk #4" ; quoted`, "mail.smtp=smtp://u:p#1@mail.example", "smtp://u:p=1@mail.example"} {
		f.Add(seed)
	}
	anything := func(string, string) error { return nil }
	f.Fuzz(func(t *testing.T, line string) {
		got := map[string]string{}
		if err := addSetting(got, line, anything); err != nil {
			return
		}
		for name, value := range got {
			if strings.ContainsAny(name, ":/@= ") || name != "profile" && !strings.Contains(line, value) || addSetting(got, line, anything) == nil {
				t.Errorf("%q set %q to %q, or did so twice", line, name, value)
			}
		}
		if text := strings.TrimSpace(line); utf8.ValidString(text) && !strings.Contains(text, `"`) {
			quoted := map[string]string{}
			if err := addSetting(quoted, `support.contact = "`+text+`" # note`, anything); err != nil || quoted["support.contact"] != text {
				t.Errorf("%q in quotes came back as %q, %v", text, quoted, err)
			}
		}
	})
}
