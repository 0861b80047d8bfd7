package server

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/zitadel/oidc/v3/pkg/oidc"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
)

const (
	callback     = "https://wiki.example.com/callback"
	pkceVerifier = "0123456789012345678901234567890123456789012"
)

// An app is an OIDC client, and a browser that uses it.
type app struct {
	visitor
	name, secret string
}

func (v visitor) app(name string, fields ...string) app {
	return app{v, name, v.registers(name, partner.OIDC, append([]string{"redirect-uri", callback}, fields...)...)}
}

func formOf(pairs ...string) url.Values {
	form := url.Values{}
	for pair := range slices.Chunk(pairs, 2) {
		if form.Set(pair[0], pair[1]); pair[1] == "" {
			form.Del(pair[0])
		}
	}
	return form
}

func (a app) request(more ...string) string {
	return "/oidc/authorize?" + formOf(append([]string{
		"client_id", a.name, "redirect_uri", callback, "response_type", "code", "scope", "openid email profile", "state", "a&b", "nonce", "n",
		"code_challenge", oidc.NewSHACodeChallenge(pkceVerifier), "code_challenge_method", "S256",
	}, more...)...).Encode()
}

// returned expects the browser back at the client, with a code or with an error.
func (a app) returned(l landing, failure string) string {
	a.Helper()
	if l.at.Host == "" || l.values.Get("error") != failure || l.values.Has("code") != (failure == "") || l.values.Get("state") != "a&b" || l.values.Get("iss") != testOrigin {
		a.Fatalf("want %q, got %d %s", failure, l.status, l.at)
	}
	return l.values.Get("code")
}

func (a app) code(more ...string) string {
	a.Helper()
	return a.returned(a.opens(a.request(more...)), "")
}

type answer map[string]any

func (r answer) text(name string) string { s, _ := r[name].(string); return s }

// calls expects an OAuth error, or with "" none.
func (a app) calls(path, failure string, pairs ...string) (got answer) {
	a.Helper()
	r := a.firm.visitor().do(http.MethodPost, path, formOf(append([]string{"client_id", a.name, "client_secret", a.secret}, pairs...)...).Encode())
	if json.Unmarshal(r.body, &got) != nil || got.text("error") != failure || (r.status == http.StatusOK) != (failure == "") || r.header.Get("Cache-Control") != "no-store" {
		a.Fatalf("want %q, got %d %s", failure, r.status, r.body)
	}
	return got
}

func (a app) redeems(code, failure string, more ...string) answer {
	a.Helper()
	return a.calls("/oidc/token", failure, append([]string{"grant_type", "authorization_code", "code", code, "redirect_uri", callback, "code_verifier", pkceVerifier}, more...)...)
}

func (a app) tokens(more ...string) answer { a.Helper(); return a.redeems(a.code(more...), "") }

func (a app) refreshes(tokens answer, failure string) answer {
	a.Helper()
	return a.calls("/oidc/token", failure, "grant_type", "refresh_token", "refresh_token", tokens.text("refresh_token"))
}

func (a app) isActive(tokens answer, want bool) {
	a.Helper()
	if got := a.calls("/oidc/introspect", "", "token", tokens.text("access_token")); got["active"] != want || !want && len(got) > 1 {
		a.Errorf("want %t, got %v", want, got)
	}
}

// claims checks a token against the published keys.
func (v visitor) claims(token string) (claims answer) {
	v.Helper()
	signed := must(jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.RS256}))
	v.ok(json.Unmarshal(must(signed.Verify(accepted[jose.JSONWebKeySet](v.do(http.MethodGet, "/oidc/keys", "")))), &claims))
	return claims
}

func (v visitor) says(claims answer, want string) {
	v.Helper()
	for pair := range strings.FieldsSeq(want) {
		if name, value, _ := strings.Cut(pair, "="); strings.ReplaceAll(fmt.Sprint(claims[name]), " ", ",") != value {
			v.Errorf("want %s in %v", pair, claims)
		}
	}
}

func TestACodeWorksOnceForItsClientAddressAndVerifier(t *testing.T) {
	onBothEngines(t, func(f firm) {
		h := f.holder()
		a := f.visitor().signsIn(h, protocol.AAL3).app("wiki")
		other, code := a.app("other"), a.code()
		for outcome, try := range map[protocol.Code]func(){
			protocol.CodeUnauthorized:      func() { a.redeems(code, "invalid_client", "client_secret", other.secret) },
			partner.CodeUnknown:            func() { a.redeems(code, "invalid_client", "client_id", "nobody") },
			"audience_mismatch":            func() { other.redeems(code, "invalid_grant") },
			"redirect_unregistered":        func() { a.redeems(code, "invalid_grant", "redirect_uri", callback+"/") },
			protocol.CodeChallengeMismatch: func() { a.redeems(code, "invalid_grant", "code_verifier", oidc.NewSHACodeChallenge(pkceVerifier)) },
			"token_invalid":                func() { a.refreshes(answer{"refresh_token": code}, "invalid_grant") },
		} {
			try()
			f.audited(store.OIDCToken, outcome)
		}
		a.redeems(code, "invalid_client", "client_secret", "")
		a.refreshes(answer{"refresh_token": strings.Replace(code, "_1_", "_2_", 1)}, "invalid_grant")
		tokens := a.redeems(code, "")
		a.says(a.claims(tokens.text("id_token")), "iss="+testOrigin+" aud=wiki nonce=n sub="+h.ID+" guid="+h.ID+" email="+h.Email+
			" email_verified=false preferred_username=<nil> org=app.example.com acr=AAL3 assurancelevel=AAL3 amr=[hwk,sc,pin,mfa] mfatype=sc mfasource=app.example.com")
		a.says(a.claims(tokens.text("access_token")), "aud=wiki client_id=wiki assurancelevel=AAL3 email=<nil>")
		a.isActive(tokens, true)
		other.isActive(tokens, false)
		a.isActive(answer{"access_token": tokens["id_token"]}, false)

		a.redeems(code, "invalid_grant")
		f.audited(store.OIDCToken, protocol.CodeReplayed)
		a.isActive(tokens, false)
		a.refreshes(tokens, "invalid_grant")

		late, racing := a.code(), a.code()
		f.pass(time.Minute - time.Microsecond)
		body := formOf("client_id", a.name, "client_secret", a.secret, "grant_type", "authorization_code", "code", racing, "redirect_uri", callback, "code_verifier", pkceVerifier).Encode()
		won := make(chan bool, 12)
		for range cap(won) {
			go func() { won <- f.visitor().do(http.MethodPost, "/oidc/token", body).status == http.StatusOK }()
		}
		winners := 0
		for range cap(won) {
			if <-won {
				winners++
			}
		}
		if winners != 1 {
			f.Errorf("%d racing requests got tokens", winners)
		}
		f.pass(time.Microsecond)
		a.redeems(late, "invalid_grant")
	})
}

func TestOnlyARegisteredAddressIsReturnedTo(t *testing.T) {
	f := newFirm(t, "")
	a := f.visitor().signsIn(f.holder(), protocol.AAL1).app("wiki", "redirect-uri", callback+"|http://127.0.0.1/cb")
	desktop := a.app("desktop", "public", "true", "redirect-uri", "http://127.0.0.1/cb|http://localhost/cb")
	stays := func(a app, outcome protocol.Code, more ...string) {
		t.Helper()
		if l := a.opens(a.request(more...)); l.status/100 != 4 || l.at.Host != "" {
			t.Errorf("%v: %d %s", more, l.status, l.at)
		}
		f.audited(store.OIDCAuthorize, outcome)
	}
	stays(a, partner.CodeUnknown, "client_id", "nobody\x00")
	for _, address := range []string{"", callback + "/", callback + "?x=1", callback + "#", "https://WIKI.example.com/callback", "http://wiki.example.com/callback", "http://127.0.0.1:4000/cb"} {
		stays(a, "redirect_unregistered", "redirect_uri", address)
	}
	for _, address := range []string{"http://localhost:4000/cb", "http://127.0.0.1:4000/other", "http://127.0.0.1:4000@example.com/cb", "http://127.0.0.2:4000/cb"} {
		stays(desktop, "redirect_unregistered", "redirect_uri", address)
	}
	for failure, more := range map[string][]string{
		"invalid_request": {"code_challenge_method", "plain"}, "unsupported_response_type": {"response_type", "code id_token"}, "invalid_scope": {"scope", "email"},
		"request_not_supported": {"request", "x"}, "unmet_authentication_requirements": {"acr_values", "urn:unknown"},
	} {
		a.returned(a.opens(a.request(more...)), failure)
	}
	for _, more := range [][]string{{"code_challenge", ""}, {"max_age", "-1"}, {"prompt", "none login"}, {"id_token_hint", "x"}, {"claims", "{"},
		{"acr_values", "AAL3", "claims", `{"id_token":{"acr":{"values":["AAL1"]}}}`}, {"claims", `{"id_token":{"sub":{"value":"` + strings.Repeat("a", 65) + `"}}}`}} {
		a.returned(a.opens(a.request(more...)), "invalid_request")
	}
	a.returned(a.opens(a.request()+"&acr_values=AAL1&acr_values=AAL3"), "invalid_request")
	a.says(a.claims(a.tokens("response_mode", "form_post", "scope", "openid").text("id_token")), "mfatype=000 email=<nil>")
	path, query, _ := strings.Cut(a.request(), "?")
	a.returned(a.goes(http.MethodPost, path, query), "")

	port := []string{"redirect_uri", "http://127.0.0.1:4000/cb"}
	desktop.returned(desktop.opens(desktop.request(append(port, "prompt", "none")...)), "interaction_required")
	asked := desktop.opens(desktop.request(port...))
	if forged := desktop.goes(http.MethodPost, asked.at.String(), ""); forged.status != http.StatusForbidden {
		t.Errorf("another site confirmed it: %d", forged.status)
	}
	tokens := desktop.redeems(desktop.returned(desktop.submits(asked, ""), ""), "", port...)
	desktop.calls("/oidc/introspect", "invalid_client", "token", tokens.text("access_token"), "client_secret", "x")
}

func TestALevelThatIsAskedForIsReachedOrRefused(t *testing.T) {
	f := newFirm(t, "")
	h := f.holder(protocol.AAL1, protocol.AAL2)
	a := f.visitor().app("wiki")
	strict := a.app("strict", "level", "AAL2")
	waits := func(a app, more ...string) string {
		t.Helper()
		l := a.opens(a.request(more...))
		if l.at.Path != "/signin" {
			t.Fatalf("%v: %s", more, l.at)
		}
		return l.values.Get("next")
	}
	a.returned(a.opens(a.request("prompt", "none")), "login_required")
	a.returned(a.opens(waits(a)+"&cancel=1"), "access_denied")

	a.signsIn(f.holder(protocol.AAL1), protocol.AAL1)
	stranger := a.tokens()
	a.returned(a.opens(a.request("acr_values", "AAL2")), "unmet_authentication_requirements")
	a.returned(strict.opens(strict.request()), "unmet_authentication_requirements")
	f.audited(store.OIDCAuthorize, "unmet_authentication_requirements")

	delete(a.cookies, sessionCookie)
	v := a.signsIn(h, protocol.AAL2)
	a.returned(a.opens(a.request("id_token_hint", stranger.text("id_token"))), "login_required")
	a.returned(a.opens(a.request("acr_values", "AAL3")), "unmet_authentication_requirements")
	a.returned(a.opens(a.request("claims", `{"id_token":{"acr":{"essential":true,"values":["AAL3"]}}}`)), "unmet_authentication_requirements")
	for _, claims := range []string{`{"id_token":{"assurancelevel":{"value":"AAL3"}}}`, `{"userinfo":{"acr":{"value":"AAL3"}}}`, `{"userinfo":{"assurancelevel":{"values":["AAL3"]}}}`} {
		a.returned(a.opens(a.request("claims", claims)), "unmet_authentication_requirements")
	}
	own, other := a.tokens().text("id_token"), `{"id_token":{"sub":{"value":"another"}}}`
	a.code("id_token_hint", own, "claims", `{"id_token":{"acr":null,"sub":{"value":"`+a.claims(own).text("sub")+`"}}}`)
	a.returned(a.opens(a.request("claims", other)), "login_required")
	a.returned(a.opens(a.request("id_token_hint", own, "claims", other)), "invalid_request")
	a.returned(a.opens(a.request("acr_values", "AAL3", "claims", `{"id_token":{"acr":{"values":["AAL1","AAL3"]}}}`)), "unmet_authentication_requirements")
	a.says(a.claims(a.tokens("acr_values", "AAL3 AAL1").text("id_token")), "acr=AAL1 assurancelevel=AAL2 mfatype=swk")
	strict.tokens()

	f.pass(time.Minute)
	a.code("max_age", "60")
	a.returned(a.opens(a.request("max_age", "59", "prompt", "none")), "login_required")
	next := waits(a, "prompt", "login")
	waits(a, "max_age", "0")
	v.signsIn(h, protocol.AAL2)
	a.returned(a.opens(next), "")
	f.pass(30 * time.Minute)
	if l := a.opens(next); !strings.Contains(string(l.body), "has expired") {
		t.Errorf("an old request led to %s", l.at)
	}
}

func TestRefreshTokensRotateAndDieWithTheSession(t *testing.T) {
	onBothEngines(t, func(f firm) {
		h, logouts := f.holder(protocol.AAL3), f.listener(nil)
		a := f.visitor().signsIn(h, protocol.AAL2).app("wiki", "backchannel-logout-uri", logouts.URL, "post-logout-uri", callback)
		first := a.tokens()
		second := a.refreshes(first, "")
		a.app("other").refreshes(second, "invalid_grant")
		a.redeems(second.text("refresh_token"), "invalid_grant")
		a.isActive(answer{"access_token": first["refresh_token"]}, false)
		a.isActive(answer{"access_token": second["refresh_token"]}, true)
		a.calls("/oidc/token", "invalid_scope", "grant_type", "refresh_token", "refresh_token", a.tokens("scope", "openid").text("refresh_token"), "scope", "openid email")
		a.refreshes(first, "invalid_grant")
		a.refreshes(second, "invalid_grant") // a thief or the owner had the old one

		revoked := a.tokens()
		a.app("third").calls("/oidc/revoke", "invalid_grant", "token", revoked.text("access_token"))
		userinfo := func(want int) {
			if r := f.visitor().do(http.MethodGet, "/oidc/userinfo", "", "Authorization", "Bearer "+revoked.text("access_token")); r.status != want || (r.header.Get("WWW-Authenticate") == "") != (want == http.StatusOK) {
				f.Errorf("userinfo: %d %s %v", r.status, r.body, r.header)
			}
		}
		userinfo(http.StatusOK)
		a.calls("/oidc/revoke", "", "token", revoked.text("refresh_token"))
		userinfo(http.StatusUnauthorized)

		low := a.tokens()
		a.signsIn(h, protocol.AAL3)
		high, low := a.tokens(), a.refreshes(low, "")
		a.says(a.claims(low.text("id_token")), "assurancelevel=AAL2 sid="+a.claims(high.text("id_token")).text("sid"))
		f.pass(5 * time.Minute)
		a.isActive(low, false)
		f.pass(10 * time.Minute)
		a.isActive(answer{"access_token": high["refresh_token"]}, false)
		a.refreshes(high, "invalid_grant") // AAL3 has lapsed, and no weaker token stands in
		low = a.refreshes(low, "")
		if heard := f.delivered(logouts); len(heard) != 1 {
			f.Errorf("after a drop: %v", heard)
		}

		if l := a.opens("/oidc/logout?" + formOf("id_token_hint", low.text("id_token"), "post_logout_redirect_uri", callback+"/x").Encode()); l.status != http.StatusBadRequest {
			f.Errorf("an unregistered address: %s", l.at)
		}
		if l := a.opens("/oidc/logout?client_id=wiki"); !strings.Contains(string(l.body), "asks to sign you out") {
			f.Error("any site can sign the user out")
		}
		a.isActive(low, true)
		if l := a.opens("/oidc/logout?" + formOf("id_token_hint", first.text("id_token"), "post_logout_redirect_uri", callback, "state", "s").Encode()); l.at.String() != callback+"?state=s" {
			f.Error(l.at)
		}
		a.isActive(low, false)
		a.refreshes(low, "invalid_grant")
		_, token, _ := strings.Cut(strings.Join(f.delivered(logouts), "\n"), "logout_token=")
		a.says(a.claims(token), "aud=wiki nonce=<nil> sub="+h.ID+" sid="+a.claims(low.text("id_token")).text("sid"))
	})
}

func TestATokenIsExchangedOnlyWhereThatIsAllowed(t *testing.T) {
	f := newFirm(t, "")
	f.loads(`version: 1
resources:
  wiki: {client: wiki, attributes: [desk], roles: {reader: {permissions: [enter]}}}
  api: {client: api, roles: {caller: {permissions: [call]}}}`)
	h := f.holder(protocol.AAL2)
	a := f.visitor().signsIn(h, protocol.AAL2).app("wiki", "exchange-for", "api|vault", "resource", "wiki", "permission", "enter")
	api, _, other := a.app("api", "resource", "api", "permission", "call"), a.app("vault", "level", "AAL3"), a.app("other", "exchange-for", "api")
	a.returned(a.opens(a.request()), "access_denied")
	f.ok(f.in.Roles.Assign(f.Context(), life.Operator, h.ID, "reader"))
	f.ok(f.in.Roles.SetAttributes(f.Context(), life.Operator, h.ID, protocol.AttributesRequest{Resource: "wiki", ResourceAttributes: protocol.ResourceAttributes{Attributes: map[string]string{"desk": "7"}}}))
	thief := a.app("thief", "resource", "wiki", "permission", "enter")
	thief.returned(thief.opens(thief.request()), "access_denied")
	tokens := a.tokens()
	a.says(a.claims(tokens.text("id_token")), testOrigin+"/claims/roles=[reader] "+testOrigin+"/claims/attributes/desk=7")
	exchanges := func(by app, token, audience, failure string) answer {
		t.Helper()
		return by.calls("/oidc/token", failure, "grant_type", string(oidc.GrantTypeTokenExchange), "subject_token", cmp.Or(token, tokens.text("access_token")),
			"subject_token_type", string(oidc.AccessTokenType), "audience", audience)
	}
	exchanges(a, "", "api", "invalid_grant") // no role there
	f.ok(f.in.Roles.Assign(f.Context(), life.Operator, h.ID, "caller"))
	exchanges(a, "", "other", "invalid_target")
	exchanges(a, "", "vault", "invalid_grant")
	exchanges(a, tokens.text("id_token"), "api", "invalid_grant")
	exchanges(other, "", "api", "invalid_grant")
	f.audited(store.OIDCToken, "audience_mismatch")
	traded := exchanges(a, "", "api", "")
	a.says(a.claims(traded.text("access_token")), "aud=api client_id=wiki act=map[sub:wiki] sub="+h.ID+" "+testOrigin+"/claims/roles=[caller] "+testOrigin+"/claims/attributes/desk=<nil>")
	api.isActive(traded, true)
	if r := f.visitor().do(http.MethodGet, "/oidc/userinfo", "", "Authorization", "Bearer "+traded.text("access_token")); r.status != http.StatusUnauthorized {
		t.Errorf("the exchanged token read %s", r.body)
	}
	f.audited(store.OIDCToken, "audience_mismatch")
	revoked := traded
	a.calls("/oidc/revoke", "", "token", revoked.text("access_token"))
	traded = exchanges(a, "", "api", "")
	api.isActive(revoked, false)
	api.isActive(traded, true)
	f.ok(f.in.Roles.Remove(f.Context(), life.Operator, h.ID, "reader"))
	a.refreshes(tokens, "invalid_grant")
	a.calls("/oidc/revoke", "", "token", tokens.text("access_token"))
	api.isActive(traded, false)
}

func TestAnAddressThatItsOwnerMerelyTypedIsWithheld(t *testing.T) {
	f := newFirm(t, "")
	h := f.holder(protocol.AAL2)
	f.asks(f.opens(h, 0), h.path("correct"), "email", "chief@example.com").is(store.OK)
	a := f.visitor().signsIn(h, protocol.AAL2).app("wiki")
	a.says(a.claims(a.tokens().text("id_token")), "email=<nil>")
}

func TestTheFederationKeyIsPublishedBeforeItSignsAndAfter(t *testing.T) {
	f := newFirm(t, "")
	h, a := f.holder(), f.visitor().app("wiki")
	state := func(published int, warning string) (kid string) {
		t.Helper()
		f.ok(f.in.Keys.RenewCertified(f.Context()))
		delete(a.cookies, sessionCookie)
		a.signsIn(h, protocol.AAL1)
		token := a.tokens().text("id_token")
		a.claims(token)
		keys, metadata := accepted[jose.JSONWebKeySet](a.do(http.MethodGet, "/oidc/keys", "")), string(a.do(http.MethodGet, "/saml/metadata", "").body)
		warnings := strings.Join(must(f.in.Federation.Examine(f.Context())).Warnings, " ")
		if len(keys.Keys) != published || strings.Count(metadata, "</X509Certificate>") != published || !strings.Contains(warnings, warning) || warning == "" && warnings != "" {
			t.Errorf("%d keys, and warnings %q, with:\n%s", len(keys.Keys), warnings, metadata)
		}
		return string(must(base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[0])))
	}
	first := state(1, "")
	if c := must(f.in.Keys.Certified(f.Context()))[0].Certificate; c.NotAfter.Sub(c.NotBefore) > 365*day {
		t.Error("the certificate lives more than a year")
	}
	f.pass(304 * day)
	state(1, "")
	f.pass(day)
	state(2, "next certificate")
	f.pass(30*day - time.Microsecond)
	if state(2, "next certificate") != first {
		t.Error("the successor signed early")
	}
	f.pass(time.Microsecond)
	if state(2, "") == first {
		t.Error("the successor does not sign")
	}
	f.pass(day)
	state(1, "")
	stolen := a.tokens()
	must(f.in.Keys.RotateCertified(f.Context(), 0))
	a.isActive(stolen, false)
	state(1, "")
}
