package origin

import (
	"strings"
	"testing"
)

func TestParseWritesOriginsAsBrowsersDo(t *testing.T) {
	for typed, want := range map[string]string{
		"https://tax.example.com":        "https://tax.example.com",
		"HTTPS://Tax.Example.COM:443/\n": "https://tax.example.com",
		"https://tax.example.com:08443":  "https://tax.example.com:8443",
		"https://bücher.example":         "https://xn--bcher-kva.example",
		"https://dev_1.example.com":      "https://dev_1.example.com",
		"http://localhost:80":            "http://localhost",
		"http://localhost:443":           "http://localhost:443",
	} {
		if got, err := Parse(typed); err != nil || got.String() != want {
			t.Errorf("%q: got %q, %v", typed, got, err)
		}
	}
}

func TestParseRefusesWithTheFix(t *testing.T) {
	for typed, hint := range map[string]string{
		"":                              "write it like",
		"*":                             "write it like",
		"null":                          "write it like",
		"tax.example.com":               "write it like",
		"file:///etc/passwd":            "write it like",
		"https://*.example.com":         "wildcards",
		"http://tax.example.com":        "use https",
		"http://localhost.example.com":  "use https",
		"ftp://localhost":               "use https",
		"http://127.0.0.1:8080":         "domain name",
		"https://192.0.2.1":             "domain name",
		"https://[::1]":                 "domain name",
		"https://a..example":            "domain name",
		"https://a<b.example":           "domain name",
		"https://b\xfccher.example":     "not UTF-8",
		"https://example.com:0":         "port",
		"https://example.com:65536":     "port",
		"https://example.com/sign-in":   "use https://example.com",
		"https://example.com?x":         "use https://example.com",
		"https://example.com#x":         "use https://example.com",
		"https://bank.example@evil.com": "use https://evil.com",
	} {
		if got, err := Parse(typed); err == nil || !strings.Contains(err.Error(), hint) {
			t.Errorf("%q: got %q, %v", typed, got, err)
		}
	}
}

func TestAnOriginOwnsItsHostAndParentsBelowThePublicSuffix(t *testing.T) {
	for origin, ids := range map[string]map[string]bool{
		"https://app.tax.example.com:8443": {
			"app.tax.example.com": true, "tax.example.com": true, "example.com": true,
			"com": false, "": false, "ample.com": false, "x.tax.example.com": false, "x.app.tax.example.com": false,
			".example.com": false, "example.com.": false, "EXAMPLE.com": false, "example.com:8443": false,
		},
		"https://tax.example.co.uk":       {"example.co.uk": true, "co.uk": false, "uk": false},
		"https://tenant.github.io":        {"tenant.github.io": true, "github.io": false},
		"https://bucket.s3.amazonaws.com": {"s3.amazonaws.com": false, "amazonaws.com": false},
		"http://localhost:8080":           {"localhost": true, "127.0.0.1": false},
	} {
		o, err := Parse(origin)
		if err != nil {
			t.Fatal(err)
		}
		for id, want := range ids {
			if o.OwnsRPID(id) != want {
				t.Errorf("%s owns %q: want %v", origin, id, want)
			}
		}
	}
	if (Origin{}).OwnsRPID("") {
		t.Error("the zero origin owns something")
	}
}

func TestAnOriginOwnsAppIDsOnItsOwnSite(t *testing.T) {
	o, _ := Parse("https://app.example.co.uk")
	for id, want := range map[string]bool{
		"https://app.example.co.uk":               true,
		"https://login.example.co.uk/facets.json": true,
		"http://app.example.co.uk":                false,
		"https://other.co.uk":                     false,
		"https://app.example.co.uk@other.co.uk":   false,
		"example.co.uk":                           false,
	} {
		if o.OwnsAppID(id) != want {
			t.Errorf("%q: want %v", id, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("https://Bücher.example:443/")
	f.Fuzz(func(t *testing.T, text string) {
		if o, err := Parse(text); err == nil {
			if again, err := Parse(o.String()); err != nil || again != o {
				t.Errorf("%q became %q, then %q, %v", text, o, again, err)
			}
		}
	})
}
