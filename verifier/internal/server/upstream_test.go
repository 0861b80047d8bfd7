package server

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"maps"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/upstream"
)

// A provider is an agency's OIDC provider, which answers every code with the token that it is told to.
type provider struct {
	*listener
	token string
}

func (f firm) provider(fields ...string) *provider {
	p := new(provider)
	p.listener = f.listener(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(map[string]any{
			"/.well-known/openid-configuration": map[string]string{"issuer": p.URL, "authorization_endpoint": p.URL + "/authorize", "token_endpoint": p.URL + "/token", "jwks_uri": p.URL + "/keys"},
			"/keys":                             jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: payrollKey().Public(), KeyID: "1", Use: "sig"}}},
			"/token":                            map[string]string{"access_token": "a", "token_type": "Bearer", "id_token": p.token},
		}[r.URL.Path])
	})
	f.registers("agency", partner.Upstream, append([]string{"issuer", p.URL, "client-id", "us", "client-secret", "s", "level", "AAL2", "organisation", "agency.example.gov"}, fields...)...)
	return p
}

// vouches takes a browser to the provider, and returns the address at which it comes back.
func (p *provider) vouches(v visitor, key *rsa.PrivateKey, changes jwt.MapClaims) string {
	v.Helper()
	asked := v.submits(v.opens("/signin"), "/upstream/agency")
	if !strings.HasPrefix(asked.at.String(), p.URL) || asked.values.Get("code_challenge_method") != "S256" {
		v.Fatalf("%s\n%s", asked.at, asked.body)
	}
	now := time.Now().Unix()
	claims := jwt.MapClaims{
		"iss": p.URL, "aud": "us", "sub": "s-1", "iat": now, "auth_time": now, "exp": now + 300, "nonce": asked.values.Get("nonce"),
		"acr": "AAL3", "amr": []string{"sc", "made-up"}, "email": "staff-1@example.com", "email_verified": true, "preferred_username": "staff-1",
	}
	maps.Copy(claims, changes)
	token := jwt.NewWithClaims(jwt.SigningMethodRS256, claims)
	token.Header["kid"] = "1"
	p.mu.Lock()
	defer p.mu.Unlock()
	p.token = must(token.SignedString(key))
	return "/upstream/agency/callback?code=c&state=" + asked.values.Get("state")
}

func (v visitor) comesBack(address string, want protocol.Code) visitor {
	v.Helper()
	v.opens(address)
	if v.audited(store.UpstreamSignIn, want); (v.cookies[sessionCookie] != "") != (want == store.OK) {
		v.Errorf("%s gave the session %q", want, v.cookies[sessionCookie])
	}
	return v
}

func (p *provider) signsIn(f firm, changes jwt.MapClaims, want protocol.Code) visitor {
	f.Helper()
	v := f.visitor()
	return v.comesBack(p.vouches(v, payrollKey(), changes), want)
}

func TestAProviderIsBelievedUpToItsLevelAndNeverByAddress(t *testing.T) {
	onBothEngines(t, func(f firm) {
		p, wiki := f.provider(), f.visitor().app("wiki")
		local := keyHolder{User: accepted[protocol.User](f.post("/v1/users", protocol.UserRequest{Username: "staff-1", Email: "staff-1@example.com"}))}
		p.signsIn(f, nil, upstream.CodeRefused)

		f.saves(f.partner("agency"), "create-users", "true")
		wiki.visitor = p.signsIn(f, nil, store.OK)
		made := must(f.in.Users.ByUsername(f.Context(), "agency/staff-1"))
		wiki.says(wiki.claims(wiki.tokens().text("id_token")), "sub="+made.ID+" assurancelevel=AAL2 amr=[sc] mfasource=agency.example.gov org=agency.example.gov email=<nil>")
		wiki.returned(wiki.opens(wiki.request("acr_values", "AAL3")), "unmet_authentication_requirements")
		if l := wiki.opens("/account/password"); l.status != http.StatusForbidden {
			f.Errorf("a vouched user can add a password: %s", l.at)
		}
		f.post("/v1/registrations", protocol.BeginRequest{Username: made.Username}).is(protocol.CodeStepUpRequired)
		wiki.visitor = p.signsIn(f, jwt.MapClaims{"acr": "other"}, store.OK)
		wiki.says(wiki.claims(wiki.tokens().text("id_token")), "sub="+made.ID+" assurancelevel=AAL1 mfatype=000")

		f.refuses(f.in.Upstream.Link(f.Context(), f.partner("agency"), local.ID, "s-1"), protocol.CodeUserExists)
		f.ok(f.in.Upstream.Link(f.Context(), f.partner("agency"), local.ID, "s-2"))
		f.ok(f.in.Life.SetStaff(f.Context(), life.Operator, local.ID, true))
		wiki.visitor = p.signsIn(f, jwt.MapClaims{"sub": "s-2"}, store.OK)
		tokens := wiki.tokens()
		wiki.says(wiki.claims(tokens.text("id_token")), "sub="+local.ID)
		if l := wiki.opens("/admin"); l.status != http.StatusForbidden {
			f.Errorf("a provider's word opened the console: %s", l.at)
		}
		f.ok(f.in.Life.SuspendUser(f.Context(), life.Operator, made.ID))
		p.signsIn(f, nil, protocol.CodeUserSuspended)
		f.ok(f.in.Partners.Remove(f.Context(), "", f.partner("agency")))
		wiki.isActive(tokens, false)
	})
}

func TestAProvidersAnswerMustBeItsOwnAndForThisBrowser(t *testing.T) {
	f := newFirm(t, "")
	d := f.directory("people", "adopt", "true")
	p, adopted := f.provider("users-from", "people"), f.holder()
	d.creates("1")
	d.patches(adopted, `{"op": "add", "path": "externalId", "value": "x-2"}`, http.StatusOK)
	p.signsIn(f, jwt.MapClaims{"sub": "x-2"}, upstream.CodeRefused)
	good := jwt.MapClaims{"sub": "x-1"}
	for name, value := range map[string]any{"iss": "https://other.example", "aud": "other", "nonce": "other", "exp": 1, "auth_time": nil} {
		p.signsIn(f, jwt.MapClaims{"sub": "x-1", name: value}, upstream.CodeRefused)
	}
	p.signsIn(f, jwt.MapClaims{"sub": "x-1", "auth_time": time.Now().Add(-13 * time.Hour).Unix()}, upstream.CodeRefused)
	v := f.visitor()
	v.comesBack(p.vouches(v, must(rsa.GenerateKey(rand.Reader, 2048)), good), upstream.CodeRefused)
	back := p.vouches(v, payrollKey(), good)
	f.visitor().comesBack(back, upstream.CodeRefused)
	v.comesBack(back, store.OK)
	delete(v.cookies, sessionCookie)
	v.comesBack(back, upstream.CodeRefused)
}
