package samlidp

import (
	"encoding/xml"
	"slices"
	"testing"

	"github.com/crewjam/saml"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/partner"
)

// FuzzAuthnRequest covers what we make of a request. Its binding and signature are the library's to read.
func FuzzAuthnRequest(f *testing.F) {
	const assertion = ` xmlns="urn:oasis:names:tc:SAML:2.0:assertion"`
	for _, comparison := range []string{"exact", "minimum", "better", "maximum", "other"} {
		f.Add(`<AuthnRequest xmlns="urn:oasis:names:tc:SAML:2.0:protocol" ID="a" IssueInstant="2030-01-01T00:00:00Z"><Subject` + assertion + `><NameID>a</NameID></Subject>` +
			`<NameIDPolicy Format="` + federation.EmailFormat + `"/><RequestedAuthnContext Comparison="` + comparison + `"><AuthnContextClassRef` + assertion + `>` +
			class(protocol.AAL2) + `</AuthnContextClassRef></RequestedAuthnContext></AuthnRequest>`)
	}
	f.Fuzz(func(t *testing.T, message string) {
		var asked saml.AuthnRequest
		if partner.CheckXML([]byte(message), maxMessage) != nil || xml.Unmarshal([]byte(message), &asked) != nil {
			return
		}
		var r federation.Request
		readContext(&r, asked.RequestedAuthnContext)
		if readSubject(&r, asked); r.Failure != "" {
			return
		}
		if (asked.Subject == nil) != (r.Subject == "") || len(r.Subject) > maxID || !slices.Contains([]string{"", federation.EmailFormat, federation.TransientFormat}, r.NameFormat) {
			t.Errorf("read the subject as %q, in the format %q", r.Subject, r.NameFormat)
		}
		wish := asked.RequestedAuthnContext
		if wish == nil {
			return
		}
		var named federation.Request
		named.Ask(wish.AuthnContextClassRefs)
		if len(r.Accepts) == 0 {
			t.Error("a demand for a level was dropped")
		}
		for _, got := range r.Accepts {
			if !slices.ContainsFunc(named.Accepts, func(c federation.Context) bool {
				return map[string]bool{
					"": got == c, "exact": got == c, "minimum": got.Level >= c.Level && got.Card == c.Card, "better": got.Level > c.Level, "maximum": got.Level <= c.Level,
				}[wish.Comparison]
			}) {
				t.Errorf("%+v would pass for %+v", got, wish)
			}
		}
	})
}
