package transport

import (
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"testing"
)

func FuzzForwardedHeaders(f *testing.F) {
	for _, seed := range []string{"192.0.2.1, 10.0.0.7", "[2001:db8::1]:443,::ffff:10.0.0.1", "fe80::1%eth0", "unknown", "HTTPS , https"} {
		f.Add(seed)
	}
	proxies := Proxies{netip.MustParsePrefix("10.0.0.0/24")}
	from := func(peer string, values ...string) *http.Request {
		return &http.Request{RemoteAddr: peer + ":1", Header: http.Header{"X-Forwarded-For": values, "X-Forwarded-Proto": values}}
	}
	f.Fuzz(func(t *testing.T, claim string) {
		const caller = "198.51.100.9"
		for _, r := range []*http.Request{from(caller, claim), from("10.0.0.1", claim+", "+caller), from("10.0.0.1", claim, caller+":5, 10.0.0.2")} {
			if got := proxies.Client(r); got.String() != caller {
				t.Errorf("%v made the caller %v", r.Header, got)
			}
		}
		if got := proxies.Client(from("10.0.0.1", claim)); got.Zone() != "" || got.Is4In6() {
			t.Errorf("%v is a second spelling of an address", got)
		}
		if proxies.Private(from(caller, claim)) || proxies.Private(from("10.0.0.1", claim, "http")) {
			t.Error("a claim made plain HTTP private")
		}
	})
}

func FuzzProxies(f *testing.F) {
	for _, seed := range []string{"10.0.0.5", "10.0.0.9/24", "::ffff:10.0.0.5", "2001:db8::/32", "0.0.0.0/0", "::ffff:10.0.0.0/120"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		proxies, err := ParseProxies([]string{text})
		if err != nil {
			return
		}
		own, _, _ := strings.Cut(text, "/")
		request := &http.Request{RemoteAddr: net.JoinHostPort(own, "1"), Header: http.Header{"X-Forwarded-Proto": {"https"}}}
		if proxies[0].Bits() < 1 || !proxies.Private(request) && !strings.Contains(own, "%") {
			t.Errorf("%q became %v, which trusts everyone or not even %s", text, proxies, own)
		}
	})
}

func FuzzSafeURL(f *testing.F) {
	for _, seed := range []string{"https://app.example:8443/a?b", "http://127.0.0.1/", "HTTP://u:p@[::1]:80", "http://localhost", `http://app.example\@localhost`} {
		f.Add(seed)
	}
	// A browser ends the authority at a backslash too, and takes the host from after its last @.
	safe := regexp.MustCompile(`^(?i:https://[^/]|http://([^/\\?#]*@)?(localhost|127(\.\d+){3}|\[[0:][0-9a-f:.]+(%25[^/?#]*)?\])(:\d*)?([/?#]|$))`)
	f.Fuzz(func(t *testing.T, text string) {
		if SafeURL(text) && !safe.MatchString(text) {
			t.Errorf("%q passed", text)
		}
	})
}
