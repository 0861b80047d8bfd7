package openid

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/zitadel/oidc/v3/pkg/oidc"
	"github.com/zitadel/oidc/v3/pkg/op"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
)

// Patterns are the routes of [Provider.Handler]. The two that a browser visits are package web's.
var Patterns = []string{
	"GET /.well-known/openid-configuration", "GET /oidc/keys", "POST /oidc/token", "POST /oidc/introspect", "POST /oidc/revoke",
	"GET /oidc/userinfo", "POST /oidc/userinfo", "OPTIONS /oidc/",
}

var (
	grantTypes   = []oidc.GrantType{oidc.GrantTypeCode, oidc.GrantTypeRefreshToken, oidc.GrantTypeTokenExchange}
	errBadSecret = refusal(protocol.CodeUnauthorized, "The client is unknown, or its secret is wrong.")
)

// Handler serves the endpoints that clients call themselves.
func (o *Provider) Handler() http.Handler {
	library := op.RegisterServer(o, op.Endpoints{
		Token: op.NewEndpoint("/oidc/token"), Introspection: op.NewEndpoint("/oidc/introspect"), Revocation: op.NewEndpoint("/oidc/revoke"),
		Userinfo: op.NewEndpoint("/oidc/userinfo"), JwksURI: op.NewEndpoint("/oidc/keys"),
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The library would take secrets from the query, which proxies log.
		r.URL.RawQuery = ""
		if strings.HasSuffix(r.URL.Path, "/userinfo") {
			w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
		}
		library.ServeHTTP(w, r)
	})
}

// client is a partner as the library sees it. With no authorization endpoint of its own, it asks for nothing else.
type client struct {
	op.Client
	partner *partner.Partner
}

func (c client) GetID() string              { return c.partner.Name }
func (client) GrantTypes() []oidc.GrantType { return grantTypes }

func (o *Provider) client(ctx context.Context, name string) (*partner.Partner, error) {
	return o.Partners.Find(ctx, o.Store, store.PartnerName, name, partner.OIDC)
}

// VerifyClient checks a client's secret. A public client has none, and PKCE stands in.
func (o *Provider) VerifyClient(ctx context.Context, r *op.Request[op.ClientCredentials]) (op.Client, error) {
	p, err := o.authenticate(ctx, r.Data)
	if err != nil {
		return nil, err
	}
	return client{partner: p}, nil
}

func (o *Provider) authenticate(ctx context.Context, c *op.ClientCredentials) (*partner.Partner, error) {
	p, err := o.client(ctx, c.ClientID)
	if err == nil && !p.HasSecret(c.ClientSecret) && (!p.Public || c.ClientSecret+c.ClientAssertion != "") {
		err = errBadSecret
	}
	if err == nil {
		return p, nil
	} else if err = o.Refused(ctx, store.OIDCToken, p, err); protocol.CodeOf(err) == "" {
		return nil, o.failed(ctx, err)
	}
	return nil, op.NewStatusError(oidc.ErrInvalidClient().WithDescription("%s", errBadSecret.Detail), http.StatusUnauthorized)
}

// failed keeps the cause from the client, to whom the library would show it.
func (o *Provider) failed(ctx context.Context, err error) error {
	o.Log.ErrorContext(ctx, "an OIDC request failed", "error", err)
	return oidc.ErrServerError().WithDescription("Try again. The verifier's log has the cause.")
}

// respond audits a refusal, and words it as OAuth does.
func (o *Provider) respond(ctx context.Context, p *partner.Partner, reply any, err error) (*op.Response, error) {
	if err == nil {
		return op.NewResponse(reply), nil
	}
	err = o.Refused(ctx, store.OIDCToken, p, err)
	problem, refused := errors.AsType[*protocol.Problem](err)
	switch {
	case !refused:
		return nil, o.failed(ctx, err)
	case problem == errTarget, problem == partner.ErrUnknown:
		return nil, oidc.ErrInvalidTarget().WithDescription("%s", errTarget.Detail)
	case problem == errScope:
		return nil, oidc.ErrInvalidScope().WithDescription("%s", problem.Detail)
	}
	return nil, oidc.ErrInvalidGrant().WithDescription("%s", problem.Detail)
}

// Discovery describes the provider.
func (o *Provider) Discovery(context.Context, *op.Request[struct{}]) (*op.Response, error) {
	secrets := []string{"client_secret_basic", "client_secret_post"}
	return op.NewResponse(map[string]any{
		"issuer": o.Origin, "authorization_endpoint": o.Origin + "/oidc/authorize", "token_endpoint": o.Origin + "/oidc/token",
		"userinfo_endpoint": o.Origin + "/oidc/userinfo", "jwks_uri": o.Origin + "/oidc/keys", "end_session_endpoint": o.Origin + "/oidc/logout",
		"introspection_endpoint": o.Origin + "/oidc/introspect", "revocation_endpoint": o.Origin + "/oidc/revoke",

		"response_types_supported": []string{"code"}, "response_modes_supported": []string{"query", "form_post"}, "grant_types_supported": grantTypes,
		"code_challenge_methods_supported": []string{"S256"}, "subject_types_supported": []string{"public"}, "scopes_supported": scopes,
		"id_token_signing_alg_values_supported": []string{"RS256"}, "acr_values_supported": []protocol.AAL{protocol.AAL1, protocol.AAL2, protocol.AAL3},
		"token_endpoint_auth_methods_supported": append(secrets, "none"), "revocation_endpoint_auth_methods_supported": append(secrets, "none"),
		"introspection_endpoint_auth_methods_supported": secrets,
		"claims_supported": strings.Fields("sub guid org acr amr auth_time sid assurancelevel mfatype mfasource email email_verified name preferred_username"),

		"backchannel_logout_supported": true, "backchannel_logout_session_supported": true,
		"authorization_response_iss_parameter_supported": true, "request_uri_parameter_supported": false,
	}), nil
}

// Keys publishes the federation keys.
func (o *Provider) Keys(ctx context.Context, _ *op.Request[struct{}]) (*op.Response, error) {
	keys, err := o.Service.Keys.Certified(ctx)
	if err != nil {
		return nil, o.failed(ctx, err)
	}
	var set jose.JSONWebKeySet
	for _, key := range keys.Published(o.Now()) {
		set.Keys = append(set.Keys, jose.JSONWebKey{Key: key.Key.Public(), KeyID: key.ID, Algorithm: "RS256", Use: "sig"})
	}
	return op.NewResponse(set), nil
}

// UserInfo answers an access token that was not exchanged, since that one is held by another client than its audience.
func (o *Provider) UserInfo(ctx context.Context, r *op.Request[oidc.UserInfoRequest]) (*op.Response, error) {
	b, err := o.readAccess(ctx, r.Data.AccessToken)
	if err == nil && len(b.grant.Parents) == 0 {
		reply := op.NewResponse(o.userClaims(b.who, strings.Fields(b.Scope)))
		reply.Header["Www-Authenticate"] = nil
		return reply, nil
	} else if err == nil {
		err = o.Refused(ctx, store.OIDCToken, b.partner, errAudience)
	}
	if protocol.CodeOf(err) == "" {
		return nil, o.failed(ctx, err)
	}
	return nil, op.NewStatusError(&oidc.Error{ErrorType: "invalid_token", Description: errToken.Detail}, http.StatusUnauthorized)
}

// Introspect describes a token to its audience, and to nobody else.
func (o *Provider) Introspect(ctx context.Context, r *op.Request[op.IntrospectionRequest]) (*op.Response, error) {
	p, err := o.authenticate(ctx, r.Data.ClientCredentials)
	if err != nil {
		return nil, err
	}
	claims, err := o.describe(ctx, p, r.Data.Token)
	if errors.Is(err, errAudience) {
		err = o.Refused(ctx, store.OIDCToken, p, err)
	}
	if protocol.CodeOf(err) != "" {
		return op.NewResponse(map[string]bool{"active": false}), nil
	}
	return o.respond(ctx, p, claims, err)
}

func (o *Provider) describe(ctx context.Context, p *partner.Partner, token string) (map[string]any, error) {
	about := map[string]any{"active": true, "iss": o.Origin, "aud": p.Name, "client_id": p.Name}
	g, n, err := o.readVoucher(ctx, token)
	var scopes []string
	if errors.Is(err, errToken) {
		var b bearer
		if b, err = o.readAccess(ctx, token); err == nil {
			g, scopes = b.grant, strings.Fields(b.Scope)
			maps.Copy(about, map[string]any{"token_type": oidc.BearerToken, "client_id": b.ClientID, "exp": b.ExpiresAt, "iat": b.IssuedAt, "jti": b.ID})
			if b.Act != nil {
				about["act"] = b.Act
			}
		}
	} else if err == nil {
		if scopes = g.Scopes; n < 2 || n != g.Spent+1 {
			err = errToken
		}
	}
	if err != nil {
		return nil, err
	} else if g.PartnerID != p.ID {
		return nil, errAudience
	}
	who, err := o.Holder(ctx, p, g)
	about["scope"] = strings.Join(scopes, " ")
	maps.Copy(about, o.userClaims(who, scopes))
	return about, err
}

// Revocation ends the grant of a client's own token, and so all of its tokens. An unknown token is no error (RFC 7009).
func (o *Provider) Revocation(ctx context.Context, r *op.ClientRequest[oidc.RevocationRequest]) (*op.Response, error) {
	p := r.Client.(client).partner
	g, _, err := o.readVoucher(ctx, r.Data.Token)
	if errors.Is(err, errToken) {
		var claims ours
		if claims, err = o.read(ctx, accessType, r.Data.Token); err == nil {
			g, err = o.Grant(ctx, o.Store, claims.Grant)
		}
	}
	if err == nil && g.PartnerID != p.ID && (len(g.Actors) == 0 || g.Actors[len(g.Actors)-1] != p.Name) {
		return o.respond(ctx, p, nil, errAudience)
	} else if err == nil {
		err = o.Change(ctx, g, func(tx *store.Tx, g *federation.Grant) error {
			g.Revoked = true
			return errors.Join(o.Save(ctx, tx, g), o.issued(ctx, tx, p, g, "revoked"))
		})
	}
	if protocol.CodeOf(err) != "" {
		err = nil
	}
	return o.respond(ctx, p, struct{}{}, err)
}
