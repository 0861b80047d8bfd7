package server

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/crewjam/saml"

	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
)

func TestASAMLPartnerIsHeldToItsMetadataAndOurLimits(t *testing.T) {
	f := newFirm(t, "")
	c := selfSigned(day)
	f.registers("payroll", partner.SAML, "metadata", metadata(nil, ""))
	shared := func(name, document string, test func(firm, visitor, keyHolder)) {
		f.subtest(name, func(f firm) {
			f.saves(f.partner("payroll"), "metadata", document, "ca", "", "resource", "", "permission", "")
			h := f.holder(protocol.AAL2)
			test(f, f.visitor().signsIn(h, protocol.AAL2), h)
		})
	}
	shared("a request's ID, subject and name format", metadata(nil, ""), func(f firm, v visitor, _ keyHolder) {
		long := strings.Repeat("a", 257)
		v.brings(strings.Replace(f.authnRequest("", ""), `"r1"`, `"`+long+`"`, 1))
		f.audited(store.SAMLSignIn, "xml_malformed")
		for inside, want := range map[string]string{
			`<a:Subject/>`: saml.StatusRequestUnsupported, `<a:Subject><a:NameID/></a:Subject>`: saml.StatusRequestUnsupported,
			`<a:Subject><a:NameID>` + long + `</a:NameID></a:Subject>`: saml.StatusRequestUnsupported, `<NameIDPolicy Format="urn:other"/>`: saml.StatusInvalidNameIDPolicy,
		} {
			if r, raw := v.response(v.brings(f.authnRequest("", inside))); r.Assertion != nil || r.Status.StatusCode.StatusCode.Value != want {
				f.Errorf("%s:\n%s", inside, raw)
			}
		}
	})
	shared("an address that was withdrawn while the request waited", metadata(nil, ""), func(f firm, v visitor, _ keyHolder) {
		form := formOf("SAMLRequest", base64.StdEncoding.EncodeToString([]byte(f.authnRequest("", ""))))
		parked := v.do(http.MethodPost, "/saml/sso", form.Encode()).header.Get("Location")
		f.saves(f.partner("payroll"), "metadata", strings.Replace(metadata(nil, ""), "/acs", "/new", 1))
		if l := v.opens(parked); l.values.Has("SAMLResponse") {
			f.Errorf("answered at %s", l.at)
		}
		f.audited(store.SAMLSignIn, "redirect_unregistered")
	})
	keyless := `<KeyDescriptor use="signing"><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><KeyName>k</KeyName></KeyInfo></KeyDescriptor>`
	shared("a key with no certificate is passed over", metadata(c, keyless), func(f firm, v visitor, _ keyHolder) {
		v.response(v.opens(must(v.serviceProvider(c).MakeRedirectAuthenticationRequest("")).String()))
		f.saves(f.partner("payroll"), "metadata", strings.Replace(metadata(nil, keyless), `"false"`, `"true"`, 1))
		if l := v.brings(f.authnRequest("", "")); l.status/100 != 4 {
			f.Errorf("an unsigned request got %d", l.status)
		}
	})
	shared("a logout's size, and its answer for two sign-ins", metadata(c, sloService), func(f firm, v visitor, h keyHolder) {
		sp := v.serviceProvider(c)
		sp.AuthnNameIDFormat = saml.PersistentNameIDFormat
		for range 2 {
			v.response(v.opens(must(sp.MakeRedirectAuthenticationRequest("")).String()))
		}
		for _, address := range []string{
			"/saml/logout?SAMLRequest=!", must(sp.MakeRedirectLogoutRequest(h.ID, strings.Repeat("a", 1025))).String(), must(sp.MakeRedirectLogoutRequest(strings.Repeat("a", 64<<10), "")).String(),
		} {
			v.opens(address)
			f.audited(store.SAMLLogout, "xml_malformed")
		}
		l := v.opens(must(sp.MakeRedirectLogoutRequest(h.ID, "")).String())
		if raw := must(base64.StdEncoding.DecodeString(l.values.Get("SAMLResponse"))); !strings.Contains(string(raw), saml.StatusSuccess) || len(must(f.in.Sessions.Of(f.Context(), h.ID))) > 0 {
			f.Errorf("%d %s", l.status, raw)
		}
	})
	shared("roles are named by URI", metadata(nil, ""), func(f firm, v visitor, h keyHolder) {
		f.loads("version: 1\nresources: {payroll: {client: payroll, roles: {clerk: {permissions: [enter]}}}}")
		f.ok(f.in.Roles.Assign(f.Context(), life.Operator, h.ID, "clerk"))
		f.saves(f.partner("payroll"), "resource", "payroll", "permission", "enter")
		r, raw := v.response(v.brings(f.authnRequest("", "")))
		if !slices.ContainsFunc(r.Assertion.AttributeStatements[0].Attributes, func(a saml.Attribute) bool {
			return a.Name == testOrigin+"/claims/roles" && strings.HasSuffix(a.NameFormat, ":uri") && a.Values[0].Value == "clerk"
		}) {
			f.Errorf("%s", raw)
		}
	})
	shared("certificate-name replaces the entity's host", metadata(nil, ""), func(f firm, v visitor, _ keyHolder) {
		root := testca.Root(f.T, "Payroll Root")
		from, until := time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
		list := must(x509.CreateRevocationList(rand.Reader, &x509.RevocationList{Number: root.SerialNumber, ThisUpdate: from, NextUpdate: until}, root.Certificate, root.Key))
		lists := f.listener(func(w http.ResponseWriter, _ *http.Request) { must(w.Write(list)) })
		for name, want := range map[string]protocol.Code{"signer.example.com": store.OK, "payroll.example.com": protocol.CodeCertificateNotAllowed} {
			template := &x509.Certificate{NotBefore: from, NotAfter: until, CRLDistributionPoints: []string{lists.URL}}
			template.Subject.CommonName = name
			leaf := must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, root.Certificate, payrollKey().Public(), root.Key))))
			f.saves(f.partner("payroll"), "metadata", metadata(leaf, ""), "ca", string(root.PEM()), "certificate-name", "signer.example.com")
			v.opens(must(v.serviceProvider(leaf).MakeRedirectAuthenticationRequest("")).String())
			f.audited(store.SAMLSignIn, want)
		}
	})
}
