// Package upstream signs people in on the word of their own organisation's OIDC provider.
package upstream

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/zitadel/oidc/v3/pkg/client/rp"
	"github.com/zitadel/oidc/v3/pkg/oidc"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/slip"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/transport"
)

const (
	// CodeRefused is the code of this package's own refusals, whose text is fit to show.
	CodeRefused protocol.Code = "upstream_refused"

	tripPurpose  = "upstream"
	tripLifetime = 10 * time.Minute
	maxReply     = 1 << 20
)

func refusal(detail, hint string) error {
	return &protocol.Problem{Code: CodeRefused, Detail: detail, Hint: hint}
}

var (
	errUnreachable = refusal("Your organisation's sign-in service did not answer as it should.", "Try again later, or tell an administrator.")
	errNotProven   = refusal("Your organisation did not confirm the sign-in.", "Begin again.")
	errStale       = refusal("That sign-in took too long, or was begun in another browser.", "Begin again.")
)

// Service talks to upstream providers.
type Service struct {
	*federation.Service
	Client *http.Client
}

// NewClient returns a client for addresses that a provider's discovery document names.
func NewClient() *http.Client {
	client := transport.NewClient(10 * time.Second)
	client.Transport = guarded{client.Transport}
	return client
}

type guarded struct{ http.RoundTripper }

func (g guarded) RoundTrip(r *http.Request) (*http.Response, error) {
	if !transport.SafeURL(r.URL.String()) {
		return nil, errors.New("the address is not https")
	}
	response, err := g.RoundTripper.RoundTrip(r)
	if err == nil {
		response.Body = struct {
			io.Reader
			io.Closer
		}{io.LimitReader(response.Body, maxReply), response.Body}
	}
	return response, err
}

// A trip is a browser's visit to a provider.
type trip struct {
	Nonce    string `json:"nonce"`
	Verifier string `json:"verifier"`
	Next     string `json:"next"`
}

func (s *Service) connect(ctx context.Context, p *partner.Partner, nonce string) (rp.RelyingParty, error) {
	party, err := rp.NewRelyingPartyOIDC(ctx, p.Issuer, p.ClientID, p.ClientSecret, s.Origin+partner.CallbackPath(p.Name),
		[]string{oidc.ScopeOpenID, oidc.ScopeProfile, oidc.ScopeEmail}, rp.WithHTTPClient(s.Client),
		rp.WithVerifierOpts(rp.WithNonce(func(context.Context) string { return nonce }), rp.WithIssuedAtOffset(30*time.Second),
			rp.WithSupportedSigningAlgorithms("RS256", "PS256", "ES256", "ES384")))
	if err != nil || !transport.SafeURL(party.OAuthConfig().Endpoint.AuthURL) {
		return nil, errUnreachable
	}
	return party, nil
}

// Begin returns the provider's address for a browser. again makes the provider ask afresh.
func (s *Service) Begin(ctx context.Context, name, browser, next string, again bool) (string, error) {
	p, err := s.Partners.Find(ctx, s.Store, store.PartnerName, name, partner.Upstream)
	if err != nil {
		return "", err
	}
	rules, err := s.Life.Settings.Current(ctx)
	if err != nil {
		return "", err
	}
	state, t := slip.NewSecret(), trip{slip.NewSecret(), slip.NewSecret(), next}
	party, err := s.connect(ctx, p, t.Nonce)
	if err != nil {
		return "", s.Refused(ctx, store.UpstreamSignIn, p, err)
	}
	options := []rp.AuthURLOpt{
		rp.WithCodeChallenge(oidc.NewSHACodeChallenge(t.Verifier)), rp.AuthURLOpt(rp.WithURLParam("nonce", t.Nonce)),
		// Asking for an age obliges the provider to say when the person signed in.
		rp.AuthURLOpt(rp.WithURLParam("max_age", strconv.Itoa(int(rules.Session.Total.Seconds()/2)))),
	}
	if again {
		options = append(options, rp.WithPrompt(oidc.PromptLogin))
	}
	if wanted := wanted(p); again && wanted != "" {
		options = append(options, rp.AuthURLOpt(rp.WithURLParam("acr_values", wanted)))
	}
	return rp.AuthURL(state, party, options...), s.Store.Write(ctx, func(tx *store.Tx) error {
		return s.Slips.Put(ctx, tx, tripPurpose, p.ID+" "+browser+" "+state, t, s.Now().Add(tripLifetime))
	})
}

// wanted lists the provider's names for the levels that we would believe, strongest first.
func wanted(p *partner.Partner) string {
	var names []string
	if p.AAL() == protocol.AAL3 {
		names = slices.Clone(p.AAL3Values)
	}
	if p.AAL() >= protocol.AAL2 {
		names = append(names, p.AAL2Values...)
	}
	return strings.Join(slices.DeleteFunc(names, func(name string) bool { return name == "*" }), " ")
}

// A Return is a browser that is back from a provider.
type Return struct {
	Provider, Browser, State, Code string
	// ClientID is the pages', and Earlier the token of the session that the browser has, if any.
	ClientID, Earlier string
}

// Finish begins a session if the provider vouches for someone whom we know. next is set even after a refusal.
func (s *Service) Finish(ctx context.Context, r Return) (live session.Session, next string, err error) {
	p, err := s.Partners.Find(ctx, s.Store, store.PartnerName, r.Provider, partner.Upstream)
	var t trip
	if err == nil {
		err = s.Store.Write(ctx, func(tx *store.Tx) error {
			return s.Slips.Take(ctx, tx, tripPurpose, p.ID+" "+r.Browser+" "+r.State, &t)
		})
	}
	var claims *oidc.IDTokenClaims
	if errors.Is(err, store.ErrNotFound) {
		err = errStale
	} else if err == nil {
		claims, err = s.redeem(ctx, p, t, r.Code)
	}
	if err == nil {
		live, err = s.admit(ctx, p, claims, r)
	}
	return live, t.Next, s.Refused(ctx, store.UpstreamSignIn, p, err)
}

func (s *Service) redeem(ctx context.Context, p *partner.Partner, t trip, code string) (*oidc.IDTokenClaims, error) {
	party, err := s.connect(ctx, p, t.Nonce)
	if err != nil || code == "" {
		return nil, cmp.Or(err, errNotProven)
	}
	tokens, err := rp.CodeExchange[*oidc.IDTokenClaims](ctx, code, party, rp.WithCodeVerifier(t.Verifier))
	if err != nil || tokens.IDTokenClaims == nil || tokens.IDTokenClaims.AuthTime == 0 {
		return nil, errNotProven
	}
	return tokens.IDTokenClaims, nil
}

// rfc8176 are the methods that are passed on.
var rfc8176 = strings.Fields("face fpt geo hwk iris kba mca mfa otp pin pwd rba retina sc sms swk tel user vbm wia")

// factorOf believes a provider up to the level that the operator set.
func (s *Service) factorOf(p *partner.Partner, claims *oidc.IDTokenClaims) session.Factor {
	means := func(values []string) bool {
		return slices.Contains(values, "*") || slices.Contains(values, claims.AuthenticationContextClassReference)
	}
	word := &session.Upstream{Level: protocol.AAL1, Source: p.UsersOrganisation()}
	if means(p.AAL3Values) {
		word.Level = protocol.AAL3
	} else if means(p.AAL2Values) {
		word.Level = protocol.AAL2
	}
	word.Level = min(word.Level, p.AAL())
	word.Methods = slices.DeleteFunc(slices.Clone(rfc8176), func(method string) bool {
		return !slices.Contains(claims.AuthenticationMethodsReferences, method)
	})
	// auth_time is in whole seconds, so the sign-in may be as late as the end of that one.
	at := slices.MinFunc([]time.Time{s.Now(), claims.AuthTime.AsTime().UTC().Add(time.Second - time.Microsecond)}, time.Time.Compare)
	return session.Factor{ID: p.ID, Method: session.MethodUpstream, At: at, Upstream: word}
}
