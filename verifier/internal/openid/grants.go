package openid

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/google/uuid"
	"github.com/zitadel/oidc/v3/pkg/oidc"
	"github.com/zitadel/oidc/v3/pkg/op"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/store"
)

// maxExchanges bounds a chain of exchanges.
const maxExchanges = 4

func refusal(code protocol.Code, detail string) *protocol.Problem {
	return &protocol.Problem{Code: code, Detail: detail}
}

var (
	errReused   = refusal(protocol.CodeReplayed, "That was used before, so its sign-in is revoked.")
	errAudience = refusal("audience_mismatch", "That was issued to another client.")
	errLate     = refusal(protocol.CodeCeremonyExpired, "The code is more than a minute old.")
	errVerifier = refusal(protocol.CodeChallengeMismatch, "The code_verifier does not match.")
	errTarget   = refusal("exchange_not_allowed", "This client may not exchange tokens for that audience, or in that way.")
	errScope    = refusal("scope_not_granted", "That scope was not granted.")

	codeVerifier = regexp.MustCompile(`^[\w.~-]{43,128}$`)
)

// CodeExchange redeems a code.
func (o *Provider) CodeExchange(ctx context.Context, r *op.ClientRequest[oidc.AccessTokenRequest]) (*op.Response, error) {
	p := r.Client.(client).partner
	reply, err := o.redeem(ctx, p, r.Data.Code, nil, func(g *federation.Grant, n int) error {
		challenge := &oidc.CodeChallenge{Challenge: g.Challenge, Method: oidc.CodeChallengeMethodS256}
		switch {
		case n != 1:
			return errToken
		// Before reuse is looked for, or whoever saw the code in a log could end the sign-in.
		case !codeVerifier.MatchString(r.Data.CodeVerifier) || !oidc.VerifyCodeChallenge(challenge, r.Data.CodeVerifier):
			return errVerifier
		case r.Data.RedirectURI != g.ReturnTo:
			return errRedirect
		case g.Spent == 0 && o.Now().Sub(g.CreatedAt) >= codeLifetime:
			return errLate
		}
		return nil
	})
	return o.respond(ctx, p, reply, err)
}

// RefreshToken redeems a refresh token for the next.
func (o *Provider) RefreshToken(ctx context.Context, r *op.ClientRequest[oidc.RefreshTokenRequest]) (*op.Response, error) {
	p := r.Client.(client).partner
	reply, err := o.redeem(ctx, p, r.Data.RefreshToken, r.Data.Scopes, func(_ *federation.Grant, n int) error {
		if n < 2 {
			return errToken
		}
		return nil
	})
	return o.respond(ctx, p, reply, err)
}

// narrow returns the scopes that were asked for, if all were granted.
func narrow(granted, asked []string) ([]string, error) {
	if asked = known(asked); len(asked) == 0 {
		return granted, nil
	}
	if slices.ContainsFunc(asked, func(scope string) bool { return !slices.Contains(granted, scope) }) {
		return nil, errScope
	}
	return asked, nil
}

// redeem is the one place that spends a voucher. A second use revokes its grant.
func (o *Provider) redeem(ctx context.Context, p *partner.Partner, text string, asked []string, check func(*federation.Grant, int) error) (*oidc.AccessTokenResponse, error) {
	g, n, err := o.readVoucher(ctx, text)
	if err != nil || g.PartnerID != p.ID {
		return nil, cmp.Or(err, error(errAudience))
	}
	scopes, err := narrow(g.Scopes, asked)
	if err := cmp.Or(check(g, n), err); err != nil {
		return nil, err
	}
	who, err := o.Holder(ctx, p, g)
	if err != nil {
		return nil, err
	}
	key, err := o.signer(ctx)
	if err != nil {
		return nil, err
	}
	err = o.Change(ctx, g, func(tx *store.Tx, g *federation.Grant) error {
		if g.Spent++; g.Spent != n {
			g.Revoked = true
			return cmp.Or(o.Save(ctx, tx, g), error(errReused))
		}
		if name := scoped(who, scopes).Username; name != "" {
			if err := o.NoteName(ctx, tx, p, g.UserID, name); err != nil {
				return err
			}
		}
		return cmp.Or(o.Save(ctx, tx, g), o.issued(ctx, tx, p, g, fmt.Sprint("number=", n)))
	})
	if err != nil {
		return nil, err
	}
	reply := &oidc.AccessTokenResponse{TokenType: oidc.BearerToken, ExpiresIn: uint64(tokenLifetime.Seconds()), Scope: scopes, RefreshToken: voucher(g, n+1)}
	if reply.AccessToken, err = o.accessToken(key, p, g, who, scopes); err == nil {
		reply.IDToken, err = o.idToken(key, p, g, who, scopes, reply.AccessToken)
	}
	return reply, err
}

func (o *Provider) issued(ctx context.Context, tx *store.Tx, p *partner.Partner, g *federation.Grant, detail string) error {
	return tx.Audit(ctx, store.Event{At: o.Now(), Action: store.OIDCToken, Outcome: store.OK, ClientID: p.ID, UserID: g.UserID, CeremonyID: g.ID, Detail: "partner=" + p.Name + " " + detail})
}

// TokenExchange trades a client's own access token for one aimed at another partner (RFC 8693).
func (o *Provider) TokenExchange(ctx context.Context, r *op.ClientRequest[oidc.TokenExchangeRequest]) (*op.Response, error) {
	p := r.Client.(client).partner
	reply, err := o.exchange(ctx, p, r.Data)
	return o.respond(ctx, p, reply, err)
}

func mayExchange(p *partner.Partner, r *oidc.TokenExchangeRequest) bool {
	return len(r.Audience) == 1 && slices.Contains(p.ExchangeFor, r.Audience[0]) && r.SubjectTokenType == oidc.AccessTokenType &&
		cmp.Or(r.RequestedTokenType, oidc.AccessTokenType) == oidc.AccessTokenType && r.ActorToken == "" && len(r.Resource) == 0
}

func (o *Provider) exchange(ctx context.Context, p *partner.Partner, r *oidc.TokenExchangeRequest) (*oidc.TokenExchangeResponse, error) {
	if !mayExchange(p, r) {
		return nil, errTarget
	}
	target, err := o.client(ctx, r.Audience[0])
	if err != nil {
		return nil, err
	}
	subject, err := o.readAccess(ctx, r.SubjectToken)
	if err != nil || subject.partner.ID != p.ID || len(subject.grant.Parents) >= maxExchanges {
		return nil, cmp.Or(err, error(errAudience))
	}
	scopes, err := narrow(strings.Fields(subject.Scope), r.Scopes)
	if err != nil {
		return nil, err
	}
	// The target's own level, permission and attributes apply.
	who, err := o.Holder(ctx, target, subject.grant)
	if err != nil {
		return nil, err
	}
	key, err := o.signer(ctx)
	if err != nil {
		return nil, err
	}
	var child federation.Grant
	err = o.Change(ctx, subject.grant, func(tx *store.Tx, g *federation.Grant) error {
		child = federation.Grant{Grant: g.Grant, Proof: g.Proof, Place: g.Place, Secret: seal.NewKey(), Parents: append(g.Parents, g.ID), Actors: append(g.Actors, p.Name)}
		child.ID, child.PartnerID = uuid.NewString(), target.ID
		siblings, err := o.Open(tx.GrantsOfSession(ctx, g.SessionID))
		if err != nil {
			return err
		}
		// One for each pair, however often it is asked for, until it is revoked.
		for _, s := range siblings {
			if s.PartnerID == target.ID && !s.Revoked && slices.Equal(s.Parents, child.Parents) {
				child.ID = s.ID
			}
		}
		return cmp.Or(o.Add(ctx, tx, target, &child, who), o.issued(ctx, tx, p, &child, "exchanged-for="+target.Name))
	})
	if err != nil {
		return nil, err
	}
	reply := &oidc.TokenExchangeResponse{IssuedTokenType: oidc.AccessTokenType, TokenType: oidc.BearerToken, ExpiresIn: uint64(tokenLifetime.Seconds()), Scopes: scopes}
	reply.AccessToken, err = o.accessToken(key, target, &child, who, scopes)
	return reply, err
}
