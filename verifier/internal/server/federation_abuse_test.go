package server

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/crewjam/saml"
	dsig "github.com/russellhaering/goxmldsig"
	"github.com/zitadel/oidc/v3/pkg/oidc"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
)

func (a app) isSentToSignIn(l landing) (next string) {
	a.Helper()
	if l.at.Path != "/signin" {
		a.Fatalf("%d at %s", l.status, l.at)
	}
	return l.values.Get("next")
}

func TestARequestIsCheckedAgainAfterItHasWaited(t *testing.T) {
	f := newFirm(t, "")
	a := f.visitor().signsIn(f.holder(), protocol.AAL1).app("wiki")
	f.pass(time.Second)
	parked := a.do(http.MethodGet, a.request("max_age", "60"), "").header.Get("Location")
	a.returned(a.opens(parked), "")
	f.pass(time.Minute)
	a.isSentToSignIn(a.opens(parked))
	f.saves(f.partner("wiki"), "redirect-uri", callback+"/new")
	if l := a.opens(parked + "&cancel=1"); l.at.Host != "" {
		t.Errorf("returned to %s", l.at)
	}
	f.audited(store.OIDCAuthorize, "redirect_unregistered")

	state := strings.Repeat("&\xff", 512)
	if l := a.opens(a.request("redirect_uri", callback+"/new", "state", state)); l.values.Get("state") != state {
		t.Errorf("a long state came back as %d %s", l.status, l.at)
	}
}

func TestAContextOutOfReachEndsInAnErrorAndNoLoop(t *testing.T) {
	f := newFirm(t, "", "credentials.require-two", "true")
	h := f.holder(protocol.AAL3)
	a := f.visitor().signsIn(h, protocol.AAL2).app("wiki")
	a.returned(a.opens(a.request("acr_values", "AAL3")), "unmet_authentication_requirements")
	f.pass(time.Second)
	l := a.opens(a.request("acr_values", classes+"SmartcardPKI"))
	if !strings.Contains(string(l.body), "with a PIV or CAC card") {
		t.Error("the page does not say that a card is needed")
	}
	a.signsIn(h, protocol.AAL2)
	a.returned(a.opens(a.isSentToSignIn(l)), "unmet_authentication_requirements")

	delete(a.cookies, sessionCookie)
	a.signsIn(h, protocol.AAL1) // one step of the two that this account takes
	a.isSentToSignIn(a.opens(a.request()))
}

func TestALoweredSessionClaimsNoSecondFactor(t *testing.T) {
	f := newFirm(t, "")
	h := f.holder(protocol.AAL1)
	a := f.visitor().signsIn(h, protocol.AAL3).app("wiki")
	must(f.in.Sessions.Downgrade(f.Context(), must(f.in.Sessions.Of(f.Context(), h.ID))[0].ID, protocol.AAL1))
	a.says(a.claims(a.tokens().text("id_token")), "acr=AAL1 mfatype=000 amr=[hwk,sc,pin]")
}

func TestARolesLevelHoldsForEveryToken(t *testing.T) {
	f := newFirm(t, "")
	policy := `version: 1
resources:
  wiki: {client: wiki, roles: {reader: {permissions: [enter], level: LEVEL}}}`
	f.loads(strings.Replace(policy, "LEVEL", "AAL2", 1))
	h := f.holder(protocol.AAL3)
	a := f.visitor().signsIn(h, protocol.AAL2).app("wiki", "resource", "wiki", "permission", "enter")
	f.ok(f.in.Roles.Assign(f.Context(), life.Operator, h.ID, "reader"))
	low := a.tokens()
	f.loads(strings.Replace(policy, "LEVEL", "AAL3", 1))
	a.isSentToSignIn(a.opens(a.request()))
	a.signsIn(h, protocol.AAL3)
	a.isActive(a.tokens(), true)
	a.refreshes(low, "invalid_grant")
}

func TestATokenServesOnlyItsOwnPurpose(t *testing.T) {
	f := newFirm(t, "")
	a := f.visitor().signsIn(f.holder(), protocol.AAL1).app("wiki", "exchange-for", "api")
	api, tokens := a.app("api", "exchange-for", "wiki"), a.tokens()
	a.returned(a.opens(a.request("id_token_hint", tokens.text("access_token"))), "invalid_request")
	a.opens("/oidc/logout?" + formOf("id_token_hint", tokens.text("id_token"), "client_id", "api").Encode())
	f.audited(store.OIDCLogout, "audience_mismatch")
	victim := f.visitor().signsIn(f.holder(), protocol.AAL1)
	if l := victim.opens("/oidc/logout?id_token_hint=" + tokens.text("id_token")); !strings.Contains(string(l.body), "asks to sign you out") {
		t.Error("another user's ID token signs the user out")
	}
	query := formOf("client_id", a.name, "client_secret", a.secret, "token", tokens.text("access_token")).Encode()
	if r := f.visitor().do(http.MethodPost, "/oidc/introspect?"+query, ""); r.status == http.StatusOK {
		t.Error("a secret was taken from the query")
	}
	for n, failure := range []string{"", "", "", "", "invalid_grant"} {
		pair := []app{a, api}
		tokens = pair[n%2].calls("/oidc/token", failure, "grant_type", string(oidc.GrantTypeTokenExchange), "subject_token", tokens.text("access_token"),
			"subject_token_type", string(oidc.AccessTokenType), "audience", pair[1-n%2].name)
	}
}

const sloService = `<SingleLogoutService Binding="` + saml.HTTPPostBinding + `" Location="` + payroll + `/slo"/>`

func TestAPartnerSignsOutItsOwnSessionsEvenAfterTheyFell(t *testing.T) {
	f := newFirm(t, "")
	c, h := selfSigned(day), f.holder(protocol.AAL3)
	f.registers("payroll", partner.SAML, "metadata", metadata(c, sloService))
	f.registers("other", partner.SAML, "metadata", strings.ReplaceAll(metadata(c, sloService), "payroll.", "other."))
	v := f.visitor().signsIn(h, protocol.AAL3)
	sp, wiki := v.serviceProvider(c), v.app("wiki")
	sp.AuthnNameIDFormat = saml.PersistentNameIDFormat
	v.response(v.opens(must(sp.MakeRedirectAuthenticationRequest("")).String()))
	f.pass(16 * time.Minute)
	f.ok(f.in.Sessions.Sweep(f.Context()))
	sp.Clock = dsig.NewFakeClockAt(f.in.Tax.Now())

	other := *sp
	other.EntityID = "https://other.example.com/metadata"
	v.opens(must(other.MakeRedirectLogoutRequest(h.ID, "")).String())
	f.audited(store.SAMLLogout, protocol.CodeSessionEnded)
	wiki.code("prompt", "none")
	v.opens(must(sp.MakeRedirectLogoutRequest(h.ID, "")).String())
	wiki.returned(wiki.opens(wiki.request("prompt", "none")), "login_required")
}

func TestASAMLRequestNeedsAStrongSignatureByACurrentLeaf(t *testing.T) {
	f := newFirm(t, "")
	c, caKey := selfSigned(day), must(rsa.GenerateKey(rand.Reader, 2048))
	ca := must(x509.CreateCertificate(rand.Reader, &x509.Certificate{NotAfter: c.NotAfter}, c, caKey.Public(), payrollKey()))
	document := strings.NewReplacer("</X509Data>", "<X509Certificate>"+base64.StdEncoding.EncodeToString(ca)+"</X509Certificate></X509Data>",
		"entityID=", `validUntil="`+f.in.Tax.Now().Add(time.Hour).Format(time.RFC3339)+`" entityID=`).Replace(metadata(c, ""))
	f.registers("payroll", partner.SAML, "metadata", document)
	v := f.visitor().signsIn(f.holder(), protocol.AAL2)
	good := *v.serviceProvider(c)
	weak, byChain := good, good
	weak.SignatureMethod, byChain.Key = dsig.RSASHA1SignatureMethod, caKey
	for _, sp := range []saml.ServiceProvider{weak, byChain} {
		if l := v.opens(must(sp.MakeRedirectAuthenticationRequest("")).String()); l.status/100 != 4 {
			t.Errorf("%s: %d", sp.SignatureMethod, l.status)
		}
	}
	v.response(v.opens(must(good.MakeRedirectAuthenticationRequest("")).String()))
	f.pass(time.Hour)
	f.refuses(failure(f.in.Partners.Vouched(f.Context(), f.partner("payroll"))), protocol.CodeCertificateExpired)
}

func TestASAMLSubjectMayBeAnAddress(t *testing.T) {
	f := newFirm(t, "")
	h := f.holder()
	f.registers("payroll", partner.SAML, "metadata", metadata(nil, ""))
	v := f.visitor().signsIn(h, protocol.AAL2)
	if r, raw := v.response(v.brings(f.authnRequest("", "<a:Subject><a:NameID>"+h.Email+"</a:NameID></a:Subject>"))); r.Assertion == nil {
		t.Errorf("%s", raw)
	}
}
