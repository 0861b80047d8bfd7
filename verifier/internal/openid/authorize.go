// Package openid is the OpenID Connect provider: the code flow with PKCE, on
// zitadel/oidc's endpoints. Package federation decides who gets what.
package openid

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/zitadel/oidc/v3/pkg/oidc"
	"github.com/zitadel/oidc/v3/pkg/op"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/transport"
)

// These bound a request, which the browser carries in an address.
const (
	maxState   = 1024
	maxNonce   = 256
	maxSubject = 64
)

var (
	errRedirect = &protocol.Problem{
		Code: "redirect_unregistered", Detail: "The application asked to return to an address that is not registered for it.", Hint: "Go back, and tell those who run it.",
	}
	s256   = regexp.MustCompile(`^[\w-]{43}$`)
	scopes = []string{oidc.ScopeOpenID, oidc.ScopeProfile, oidc.ScopeEmail}
)

// Provider serves one issuer.
type Provider struct {
	op.UnimplementedServer
	*federation.Service
	Log *slog.Logger
}

// returnsTo matches exactly, but for the port of desktop software on a loopback IP address (RFC 8252, section 7.3).
func returnsTo(p *partner.Partner, registered []string, address string) bool {
	if u, err := url.Parse(address); err == nil && p.Public && u.Scheme == "http" && transport.SafeURL(address) {
		if ip, err := netip.ParseAddr(u.Hostname()); err == nil && ip.IsLoopback() && slices.ContainsFunc(registered, func(r string) bool { return anyPort(r) == anyPort(address) }) {
			return true
		}
	}
	return slices.Contains(registered, address)
}

var loopbackPort = regexp.MustCompile(`^(http://(?:[\d.]+|\[::1\])):\d+(/|\?|$)`)

func anyPort(address string) string { return loopbackPort.ReplaceAllString(address, "$1$2") }

// Read checks an authorization request. After an error the browser must stay here,
// since no address is known to be the client's.
func (o *Provider) Read(ctx context.Context, form url.Values) (r federation.Request, err error) {
	p, err := o.Partners.Find(ctx, o.Store, store.PartnerName, form.Get("client_id"), partner.OIDC)
	if err == nil && (len(form["client_id"]) > 1 || len(form["redirect_uri"]) > 1 || !returnsTo(p, p.RedirectURIs, form.Get("redirect_uri"))) {
		err = errRedirect
	}
	if err != nil {
		return r, o.Refused(ctx, store.OIDCAuthorize, p, err)
	}
	prompt := strings.Fields(form.Get("prompt"))
	r = federation.Request{
		Kind: partner.OIDC, PartnerID: p.ID, At: o.Now(), ReturnTo: form.Get("redirect_uri"), FormPost: form.Get("response_mode") == "form_post",
		Passive: slices.Contains(prompt, oidc.PromptNone),
		// Any program can claim to be a public client (RFC 8252, section 8.6).
		Confirm: p.Public || slices.Contains(prompt, oidc.PromptConsent) || slices.Contains(prompt, oidc.PromptSelectAccount),
	}
	if len(form.Get("state")) <= maxState {
		r.State = []byte(form.Get("state"))
	}
	if r.Failure = malformed(form, prompt); r.Failure != "" {
		return r, nil
	}
	r.Terms = federation.Terms{Nonce: form.Get("nonce"), Challenge: form.Get("code_challenge"), Scopes: known(strings.Fields(form.Get("scope")))}
	if age, err := strconv.ParseUint(form.Get("max_age"), 10, 31); slices.Contains(prompt, oidc.PromptLogin) {
		r.Since = r.At
	} else if err == nil {
		r.Since = r.At.Add(-time.Duration(age) * time.Second)
	}
	asked, _ := demandsOf(form)
	r.Ask(asked.contexts)
	r.Subject = asked.subject
	if hint := form.Get("id_token_hint"); hint != "" {
		claims, err := o.readHint(ctx, hint)
		if r.Subject = claims.Subject; protocol.CodeOf(err) != "" || err == nil && cmp.Or(asked.subject, r.Subject) != r.Subject {
			r.Failure = federation.Invalid
		} else if err != nil {
			return r, err
		}
	}
	return r, nil
}

func known(asked []string) []string {
	return slices.DeleteFunc(slices.Clone(scopes), func(scope string) bool { return !slices.Contains(asked, scope) })
}

func malformed(form url.Values, prompt []string) federation.Failure {
	_, badAge := strconv.ParseUint(cmp.Or(form.Get("max_age"), "0"), 10, 31)
	_, claimsRead := demandsOf(form)
	for _, values := range form {
		if len(values) > 1 {
			return federation.Invalid
		}
	}
	switch {
	case form.Has("request"):
		return "request_not_supported"
	case form.Has("request_uri"):
		return "request_uri_not_supported"
	case form.Get("response_type") != string(oidc.ResponseTypeCode):
		return "unsupported_response_type"
	case !slices.Contains(strings.Fields(form.Get("scope")), oidc.ScopeOpenID):
		return "invalid_scope"
	case form.Get("code_challenge_method") != string(oidc.CodeChallengeMethodS256), !s256.MatchString(form.Get("code_challenge")),
		!slices.Contains([]string{"", "query", "form_post"}, form.Get("response_mode")), badAge != nil, !claimsRead,
		len(form.Get("state")) > maxState, len(form.Get("nonce")) > maxNonce, slices.Contains(prompt, oidc.PromptNone) && len(prompt) > 1:
		return federation.Invalid
	}
	return ""
}

var descriptions = map[federation.Failure]string{
	federation.Invalid: "Send code_challenge with code_challenge_method=S256, each parameter once, a state of up to 1024 bytes and a nonce of up to 256. " +
		"Any claims must be JSON, and agree with acr_values and id_token_hint.",
	federation.LevelUnmet: "The user did not reach the level that was asked for, or acr_values names none that is known.",
	federation.Denied:     "The user gave up, or may not use this application.",
}

// Recheck refuses an address that has been removed since the request was read.
func (o *Provider) Recheck(ctx context.Context, p *partner.Partner, r federation.Request) error {
	if returnsTo(p, p.RedirectURIs, r.ReturnTo) {
		return nil
	}
	return o.Refused(ctx, store.OIDCAuthorize, p, errRedirect)
}

// Succeed returns the code.
func (o *Provider) Succeed(_ context.Context, _ *partner.Partner, r federation.Request, g *federation.Grant, _ federation.Identity) (federation.Reply, error) {
	return o.reply(r, url.Values{"code": {voucher(g, 1)}}), nil
}

// Refuse returns an error.
func (o *Provider) Refuse(_ context.Context, _ *partner.Partner, r federation.Request, why federation.Failure) (federation.Reply, error) {
	values := url.Values{"error": {string(why)}}
	if text := descriptions[why]; text != "" {
		values.Set("error_description", text)
	}
	return o.reply(r, values), nil
}

func (o *Provider) reply(r federation.Request, values url.Values) federation.Reply {
	if values.Set("iss", o.Origin); len(r.State) > 0 {
		values.Set("state", string(r.State))
	}
	if r.FormPost {
		return federation.Reply{URL: r.ReturnTo, Form: values}
	}
	return federation.Reply{URL: transport.WithQuery(r.ReturnTo, values)}
}
