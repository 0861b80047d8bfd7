package server

import (
	"bytes"
	"compress/flate"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/crewjam/saml"
	dsig "github.com/russellhaering/goxmldsig"

	"example.com/keybridge/internal/rig"
	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
)

const (
	payroll = "https://payroll.example.com"
	classes = "urn:oasis:names:tc:SAML:2.0:ac:classes:"
)

var payrollKey = sync.OnceValue(func() *rsa.PrivateKey { return must(rsa.GenerateKey(rand.Reader, 2048)) })

func selfSigned(life time.Duration) *x509.Certificate {
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "payroll.example.com"}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(life)}
	return must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, template, payrollKey().Public(), payrollKey()))))
}

// metadata describes an application at payroll. More goes into its descriptor.
func metadata(c *x509.Certificate, more string) string {
	if c != nil {
		more = `<KeyDescriptor use="signing"><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>` +
			base64.StdEncoding.EncodeToString(c.Raw) + `</X509Certificate></X509Data></KeyInfo></KeyDescriptor>` + more
	}
	return fmt.Sprintf(`<?xml version="1.0" encoding="UTF-16"?><EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="%s/metadata">
		<SPSSODescriptor AuthnRequestsSigned="%t">%s<AssertionConsumerService index="0" Binding="%s" Location="%[1]s/acs"/></SPSSODescriptor></EntityDescriptor>`, payroll, c != nil, more, saml.HTTPPostBinding)
}

func (f firm) authnRequest(attributes, inside string) string {
	return fmt.Sprintf(`<AuthnRequest xmlns="urn:oasis:names:tc:SAML:2.0:protocol" xmlns:a="urn:oasis:names:tc:SAML:2.0:assertion" ID="r1" Version="2.0" IssueInstant="%s" %s>`+
		`<a:Issuer>%s/metadata</a:Issuer>%s</AuthnRequest>`, f.in.Tax.Now().Format(time.RFC3339), attributes, payroll, inside)
}

func (v visitor) brings(request string) landing {
	v.Helper()
	return v.goes(http.MethodPost, "/saml/sso", formOf("SAMLRequest", base64.StdEncoding.EncodeToString([]byte(request)), "RelayState", `"><b>`).Encode())
}

func (v visitor) response(l landing) (r saml.Response, raw []byte) {
	v.Helper()
	if raw = must(base64.StdEncoding.DecodeString(l.values.Get("SAMLResponse"))); l.at.String() != payroll+"/acs" || xml.Unmarshal(raw, &r) != nil {
		v.Fatalf("%d at %s:\n%s", l.status, l.at, l.body)
	}
	return r, raw
}

// xmlsec asks another implementation about the signature of the element at an XPath.
func (f firm) xmlsec(document []byte, element string) error {
	dir := f.TempDir()
	f.ok(os.WriteFile(filepath.Join(dir, "message.xml"), document, 0o600))
	f.ok(os.WriteFile(filepath.Join(dir, "ours.der"), must(f.in.Keys.Certified(f.Context()))[0].Certificate.Raw, 0o600))
	verify := exec.Command(rig.Program(f, "xmlsec1"), "--verify", "--trusted-der", "ours.der", "--id-attr:ID", element,
		"--node-xpath", "//*[local-name()='"+element+"']/*[local-name()='Signature']", "message.xml")
	verify.Dir = dir
	if out, err := verify.CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	return nil
}

func TestXMLSecVerifiesOurAssertions(t *testing.T) {
	f := newFirm(t, "", "federation.organisation", "Firm & <Co>")
	f.registers("payroll", partner.SAML, "metadata", metadata(nil, ""))
	h := f.holder()
	v := f.visitor().signsIn(h, protocol.AAL3)
	l := v.brings(f.authnRequest("", ""))
	response, raw := v.response(l)
	f.ok(f.xmlsec(raw, "Assertion"))
	f.ok(f.xmlsec(raw, "Response"))
	if f.xmlsec(bytes.Replace(raw, []byte(">AAL3<"), []byte(">AAL2<"), 1), "Assertion") == nil {
		t.Error("an altered assertion verifies")
	}
	a, got := response.Assertion, answer{}
	for _, attribute := range a.AttributeStatements[0].Attributes {
		got[attribute.Name] = attribute.Values[0].Value
	}
	v.says(got, "guid="+h.ID+" org=Firm,&,<Co> acr=AAL3 amr=hwk assurancelevel=AAL3 mfatype=sc mfasource=app.example.com email="+h.Email)
	if confirmation := a.Subject.SubjectConfirmations[0].SubjectConfirmationData; a.Subject.NameID.Value != h.ID || confirmation.InResponseTo != "r1" || confirmation.Recipient != payroll+"/acs" ||
		a.Conditions.AudienceRestrictions[0].Audience.Value != payroll+"/metadata" || l.values.Get("RelayState") != `"><b>` {
		t.Errorf("%s", raw)
	}
}

func TestARequestedContextIsMetOrRefused(t *testing.T) {
	f := newFirm(t, "")
	f.registers("payroll", partner.SAML, "metadata", metadata(nil, ""), "attribute", "")
	v, aal := f.visitor().signsIn(f.holder(protocol.AAL2), protocol.AAL2), federation.ClassPrefix
	f.pass(time.Second)
	context := func(comparison, class string) string {
		return `<RequestedAuthnContext Comparison="` + comparison + `"><a:AuthnContextClassRef>` + class + `</a:AuthnContextClassRef></RequestedAuthnContext>`
	}
	for _, c := range [][3]string{
		{"", context("exact", aal+"1"), aal + "1"},
		{"", context("minimum", aal+"1"), aal + "2"},
		{"", context("better", classes+"Password"), aal + "2"},
		{"", context("maximum", aal+"3"), aal + "2"},
		{"", context("exact", aal+"3"), saml.StatusNoAuthnContext},
		{"", context("better", aal+"2"), saml.StatusNoAuthnContext},
		{"", context("better", aal+"3"), saml.StatusNoAuthnContext},
		{"", context("exact", classes+"Kerberos"), saml.StatusNoAuthnContext},
		{"", context("roughly", aal+"1"), saml.StatusNoAuthnContext},
		{"", `<RequestedAuthnContext><a:AuthnContextDeclRef>urn:x</a:AuthnContextDeclRef></RequestedAuthnContext>`, saml.StatusNoAuthnContext},
		{`IsPassive="true"`, context("minimum", classes+"SmartcardPKI"), saml.StatusNoPassive},
		{`IsPassive="true" ForceAuthn="true"`, "", saml.StatusNoPassive},
		{"", `<NameIDPolicy Format="` + federation.EmailFormat + `"/>`, saml.StatusInvalidNameIDPolicy},
		{"", `<a:Subject><a:NameID>someone</a:NameID></a:Subject>`, saml.StatusUnknownPrincipal},
	} {
		response, raw := v.response(v.brings(f.authnRequest(c[0], c[1])))
		if refused := response.Assertion == nil; refused != strings.Contains(c[2], ":status:") ||
			refused && response.Status.StatusCode.StatusCode.Value != c[2] || !refused && response.Assertion.AuthnStatements[0].AuthnContext.AuthnContextClassRef.Value != c[2] {
			t.Errorf("%v:\n%s", c, raw)
		}
	}
}

func TestABadSAMLRequestIsRefusedAndAudited(t *testing.T) {
	f := newFirm(t, "")
	f.registers("payroll", partner.SAML, "metadata", metadata(nil, ""))
	v, good := f.visitor().signsIn(f.holder(), protocol.AAL2), f.authnRequest("", "")
	refused := func(l landing, outcome protocol.Code) {
		t.Helper()
		if l.status/100 != 4 || l.at.Host != "" {
			t.Errorf("%s: %d %s", outcome, l.status, l.at)
		}
		f.audited(store.SAMLSignIn, outcome)
		v.response(v.brings(good))
	}
	for _, request := range []string{
		"", good[:len(good)-5], good + good, `<!DOCTYPE a [<!ENTITY b "c">]>` + good,
		f.authnRequest("", strings.Repeat("<x>", 30)+strings.Repeat("</x>", 30)), f.authnRequest("", strings.Repeat(" ", 64<<10)), f.authnRequest("", strings.Repeat(" ", 1<<20)),
	} {
		refused(v.brings(request), "xml_malformed")
	}
	var bomb bytes.Buffer
	packer := must(flate.NewWriter(&bomb, flate.BestCompression))
	must(packer.Write([]byte(f.authnRequest("", strings.Repeat(" ", 3<<20)))))
	f.ok(packer.Close())
	refused(v.opens("/saml/sso?"+formOf("SAMLRequest", base64.StdEncoding.EncodeToString(bomb.Bytes())).Encode()), "xml_malformed")
	refused(v.brings(strings.Replace(good, "payroll.", "other.", 1)), partner.CodeUnknown)
	refused(v.brings(f.authnRequest(`AssertionConsumerServiceURL="https://elsewhere.example/acs"`, "")), "redirect_unregistered")
	refused(v.brings(f.authnRequest(`Destination="https://elsewhere.example/sso"`, "")), "saml_refused")

	for _, bad := range []string{"<a/>", `<!DOCTYPE a>` + metadata(nil, ""), strings.ReplaceAll(metadata(nil, ""), `Location="https`, `Location="http`), strings.Replace(metadata(nil, ""), "/metadata", "/other", 1)} {
		p := f.partner("payroll")
		p.Metadata = bad
		f.refuses(failure(f.in.Partners.Save(f.Context(), "", p)), protocol.CodeBadRequest)
	}
}

func (v visitor) serviceProvider(c *x509.Certificate) *saml.ServiceProvider {
	sp := &saml.ServiceProvider{
		Key: payrollKey(), Certificate: c, SignatureMethod: dsig.RSASHA256SignatureMethod, IDPMetadata: new(saml.EntityDescriptor),
		MetadataURL: *must(url.Parse(payroll + "/metadata")), AcsURL: *must(url.Parse(payroll + "/acs")),
	}
	v.ok(xml.Unmarshal(v.do(http.MethodGet, "/saml/metadata", "").body, sp.IDPMetadata))
	return sp
}

func TestAPartnersCertificateIsCheckedOnEveryUse(t *testing.T) {
	f := newFirm(t, "")
	root, other := testca.Root(t, "Payroll Root"), testca.Root(t, "Other Root")
	var revoked []x509.RevocationListEntry
	lists := f.listener(func(w http.ResponseWriter, _ *http.Request) {
		must(w.Write(must(x509.CreateRevocationList(rand.Reader, &x509.RevocationList{
			Number: root.SerialNumber, ThisUpdate: time.Now().Add(-time.Hour), NextUpdate: time.Now().Add(time.Hour), RevokedCertificateEntries: revoked,
		}, root.Certificate, root.Key))))
	})
	issued := func(name string, points ...string) *x509.Certificate {
		template := &x509.Certificate{DNSNames: []string{name}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(day), CRLDistributionPoints: points}
		template.Subject.CommonName = "Payroll"
		return must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, root.Certificate, payrollKey().Public(), root.Key))))
	}
	good, bad := issued("payroll.example.com", lists.URL), issued("payroll.example.com", lists.URL)
	revoked = []x509.RevocationListEntry{{SerialNumber: bad.SerialNumber, RevocationTime: time.Now().Add(-time.Hour)}}
	f.registers("payroll", partner.SAML, "metadata", metadata(good, ""))
	v := f.visitor().signsIn(f.holder(), protocol.AAL2)
	v.brings(f.authnRequest("", ""))
	f.audited(store.SAMLSignIn, protocol.CodeSignatureInvalid)
	for _, c := range []struct {
		certificate *x509.Certificate
		ca          []byte
		want        protocol.Code
	}{
		{selfSigned(day), nil, store.OK},
		{selfSigned(-time.Minute), nil, protocol.CodeCertificateExpired},
		{good, root.PEM(), store.OK},
		{good, other.PEM(), protocol.CodeCertificateUntrusted},
		{issued("other.example.com", lists.URL), root.PEM(), protocol.CodeCertificateNotAllowed},
		{bad, root.PEM(), protocol.CodeCertificateRevoked},
	} {
		f.saves(f.partner("payroll"), "metadata", metadata(c.certificate, ""), "ca", string(c.ca))
		v.opens(must(v.serviceProvider(c.certificate).MakeRedirectAuthenticationRequest("")).String())
		f.audited(store.SAMLSignIn, c.want)
	}
	if warnings := must(f.in.Federation.Examine(f.Context())).Warnings; len(warnings) == 0 || !strings.Contains(warnings[0], "certificate of payroll ends") {
		t.Error(warnings)
	}
}

func TestSAMLLogoutEndsTheSessionAndTellsTheOthers(t *testing.T) {
	f := newFirm(t, "")
	soap := f.listener(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `<Envelope><Body><LogoutResponse><Status><StatusCode Value="ok"/></Status></LogoutResponse></Body></Envelope>`)
	})
	c, h := selfSigned(day), f.holder()
	f.registers("payroll", partner.SAML, "metadata", metadata(c,
		`<SingleLogoutService Binding="`+saml.HTTPPostBinding+`" Location="`+payroll+`/slo"/><SingleLogoutService Binding="`+saml.SOAPBinding+`" Location="`+soap.URL+`"/>`))
	v := f.visitor().signsIn(h, protocol.AAL2)
	sp, wiki := v.serviceProvider(c), v.app("wiki")
	signIn := func() *saml.Assertion {
		response, _ := v.response(v.opens(must(sp.MakeRedirectAuthenticationRequest("")).String()))
		return response.Assertion
	}
	assertion, tokens := signIn(), wiki.tokens()
	name, index := assertion.Subject.NameID.Value, saml.WithSessionIndex(assertion.AuthnStatements[0].SessionIndex)
	v.opens(must(sp.MakeRedirectLogoutRequest("someone-else", "", index)).String())
	unsigned := *sp
	unsigned.SignatureMethod = ""
	v.opens(must(unsigned.MakeRedirectLogoutRequest(name, "", index)).String())
	f.audited(store.SAMLLogout, "saml_refused")
	wiki.isActive(tokens, true)

	request := must(sp.MakeRedirectLogoutRequest(name, "", index)).String()
	raw := must(base64.StdEncoding.DecodeString(f.visitor().opens(request).values.Get("SAMLResponse")))
	f.ok(f.xmlsec(raw, "LogoutResponse"))
	if heard := f.delivered(soap); !bytes.Contains(raw, []byte(saml.StatusPartialLogout)) || len(heard) > 0 {
		t.Errorf("%v\n%s", heard, raw)
	}
	wiki.isActive(tokens, false)
	v.opens(request)
	f.audited(store.SAMLLogout, protocol.CodeReplayed)

	delete(v.cookies, sessionCookie)
	v.signsIn(h, protocol.AAL2)
	assertion = signIn()
	f.asks("", "/v1/users/"+h.ID+"/suspend").is(store.OK)
	_, envelope, _ := strings.Cut(strings.Join(f.delivered(soap), ""), "POST /  ")
	f.ok(f.xmlsec([]byte(envelope), "LogoutRequest"))
	if !strings.Contains(envelope, assertion.AuthnStatements[0].SessionIndex) {
		t.Error(envelope)
	}
}
