package remote

import (
	"net"
	"net/url"
	"strings"
	"testing"
)

func FuzzAddress(f *testing.F) {
	for _, seed := range []string{" https://Verifier.example:443/", "http://127.0.0.1:8080", "http://localhost", "https://[fe80::1%25eth0]:1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		v, err := Parse(text)
		if err != nil {
			return
		}
		u, err := url.Parse(v.URL())
		if again, _ := Parse(v.URL()); err != nil || again != v {
			t.Fatalf("%q became %q, then %q", text, v.URL(), again.URL())
		}
		host, _, _ := strings.Cut(u.Hostname(), "%")
		if local := net.ParseIP(host).IsLoopback() || strings.HasSuffix("."+host, ".localhost"); u.Scheme != "https" && !local || u.Path != "" || u.User != nil {
			t.Errorf("%q became %q", text, v.URL())
		}
	})
}
