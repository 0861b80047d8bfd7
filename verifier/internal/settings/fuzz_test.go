package settings

import (
	"net/url"
	"testing"
	"time"
)

func FuzzDuration(f *testing.F) {
	for _, seed := range []string{"90d", "12h", "1h30m", "500ms", "0", "106751d", "213504d", "-1m", "2400000h"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, err := ParseDuration(text, 0)
		if err != nil {
			return
		}
		if want, notGo := time.ParseDuration(text); d < 0 || notGo == nil && d != want {
			t.Errorf("%q became %v", text, d)
		}
		if again, err := ParseDuration(ShowDuration(d), 0); err != nil || again != d {
			t.Errorf("%q is shown as %q, which reads as %v, %v", text, ShowDuration(d), again, err)
		}
	})
}

// FuzzValue gives one text to every setting. What is then shown can be typed back in, and holds no secret.
func FuzzValue(f *testing.F) {
	for _, seed := range []string{"true", "12", "20m", "Help Desk <help@example.com>", "smtps://user:secret@mail.example:465", "https://[::1]/secret?key=secret"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var v Values
		for _, setting := range v.fields() {
			if setting.set(text) != nil {
				continue
			}
			shown := setting.show()
			if err := setting.set(shown); err != nil || setting.show() != shown {
				t.Errorf("%s: %q is shown as %q, and then as %q, %v", setting.name, text, shown, setting.show(), err)
			}
		}
		for _, address := range []string{v.SMTP, v.SMSWebhook, v.ScoreURL} {
			if u, err := url.Parse(address); err == nil && (u.User != nil || u.Path+u.RawQuery+u.Fragment != "") {
				t.Errorf("showed %q", address)
			}
		}
	})
}
