package ceremony

import (
	"net/url"
	"testing"
)

func FuzzOrigin(f *testing.F) {
	for _, seed := range []string{"https://Bücher.example:443/", "http://localhost:08080", "https://192.0.2.1", "https://\xc90"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		origin, host, ok := parseOrigin(text)
		if !ok {
			return
		}
		u, err := url.Parse(origin)
		if again, _, ok := parseOrigin(origin); !ok || again != origin || err != nil || u.Hostname() != host || u.Scheme != "https" && host != "localhost" {
			t.Errorf("%q became %q, then %q", text, origin, again)
		}
	})
}
