package web

import (
	"net/url"
	"strings"
	"testing"
)

func FuzzLocalPath(f *testing.F) {
	for _, seed := range []string{"/admin/users?q=a%20b", "//other.example", `/\other.example`, "/\t/other.example", "/a/..//other.example"} {
		f.Add(seed)
	}
	site := &url.URL{Scheme: "https", Host: "site.example", Path: "/signin"}
	asBrowser := strings.NewReplacer(`\`, "/", "\t", "", "\n", "", "\r", "")
	f.Fuzz(func(t *testing.T, next string) {
		got := localPath(next)
		to, err := site.Parse(asBrowser.Replace(got))
		if err != nil || to.Scheme != site.Scheme || to.Host != site.Host || strings.HasPrefix(to.Path, "//") || to.RequestURI() != got {
			t.Errorf("%q leads to %v, %v", got, to, err)
		}
	})
}
