package openid

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/google/uuid"
	"github.com/zitadel/oidc/v3/pkg/oidc"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/signing"
)

const (
	codeLifetime  = time.Minute
	tokenLifetime = 5 * time.Minute

	// A token's type keeps one kind from passing as another.
	idType     = "JWT"
	accessType = "at+jwt"
	logoutType = "logout+jwt"
)

var errToken = &protocol.Problem{Code: "token_invalid", Detail: "The token is not one of ours, or has ended.", Hint: "Sign in again."}

// voucher is number n of a grant's one-time secrets: 1 is the code, and the rest are refresh
// tokens. An old one still proves that it was ours, which is how reuse is seen.
func voucher(g *federation.Grant, n int) string {
	mac := hmac.New(sha256.New, g.Secret)
	fmt.Fprint(mac, n)
	return fmt.Sprintf("%s_%d_%x", g.ID, n, mac.Sum(nil))
}

func (o *Provider) readVoucher(ctx context.Context, text string) (*federation.Grant, int, error) {
	parts := strings.Split(text, "_")
	if len(parts) != 3 || uuid.Validate(parts[0]) != nil {
		return nil, 0, errToken
	}
	g, err := o.Grant(ctx, o.Store, parts[0])
	if err != nil {
		return nil, 0, err
	}
	if n, _ := strconv.Atoi(parts[1]); hmac.Equal([]byte(text), []byte(voucher(g, n))) {
		return g, n, nil
	}
	return nil, 0, errToken
}

// scoped is an identity, less what the scopes do not ask for.
func scoped(who federation.Identity, scopes []string) federation.Identity {
	if !slices.Contains(scopes, oidc.ScopeEmail) {
		who.Email = ""
	}
	if !slices.Contains(scopes, oidc.ScopeProfile) {
		who.Name, who.Username = "", ""
	}
	return who
}

func (o *Provider) userClaims(who federation.Identity, scopes []string) jwt.MapClaims {
	who = scoped(who, scopes)
	claims := o.Claims(who)
	if claims["sub"], claims["auth_time"] = who.UserID, who.At.Unix(); who.Email != "" {
		claims["email_verified"] = who.EmailVerified
	}
	return claims
}

func (o *Provider) sign(key signing.Certified, typ string, p *partner.Partner, claims jwt.MapClaims) (string, error) {
	now := o.Now()
	maps.Copy(claims, jwt.MapClaims{"iss": o.Origin, "aud": p.Name, "jti": uuid.NewString(), "iat": now.Unix(), "exp": now.Add(tokenLifetime).Unix()})
	token := jwt.NewWithClaims(jwt.SigningMethodRS256, claims)
	token.Header["kid"], token.Header["typ"] = key.ID, typ
	return token.SignedString(key.Key)
}

func (o *Provider) signer(ctx context.Context) (signing.Certified, error) {
	keys, err := o.Service.Keys.Certified(ctx)
	if err != nil {
		return signing.Certified{}, err
	}
	return keys.Signer(o.Now()), nil
}

// accessToken follows RFC 9068. Access tokens travel further than ID tokens, so it has no name or address.
func (o *Provider) accessToken(key signing.Certified, p *partner.Partner, g *federation.Grant, who federation.Identity, scopes []string) (string, error) {
	claims := o.userClaims(who, nil)
	claims["client_id"], claims["scope"], claims["grant"] = p.Name, strings.Join(scopes, " "), g.ID
	var act map[string]any
	for _, actor := range g.Actors {
		next := map[string]any{"sub": actor}
		if act != nil {
			next["act"] = act
		}
		act, claims["act"], claims["client_id"] = next, next, actor
	}
	return o.sign(key, accessType, p, claims)
}

func (o *Provider) idToken(key signing.Certified, p *partner.Partner, g *federation.Grant, who federation.Identity, scopes []string, access string) (string, error) {
	claims, sum := o.userClaims(who, scopes), sha256.Sum256([]byte(access))
	claims["sid"], claims["at_hash"] = g.SID, base64.RawURLEncoding.EncodeToString(sum[:sha256.Size/2])
	if g.Nonce != "" {
		claims["nonce"] = g.Nonce
	}
	return o.sign(key, idType, p, claims)
}

// ours is what is read back from a token.
type ours struct {
	jwt.RegisteredClaims
	SID      string `json:"sid"`
	Grant    string `json:"grant"`
	Scope    string `json:"scope"`
	ClientID string `json:"client_id"`
	Act      any    `json:"act"`
}

func (o *Provider) read(ctx context.Context, typ, text string, options ...jwt.ParserOption) (claims ours, err error) {
	keys, err := o.Service.Keys.CertifiedIfAny(ctx)
	if err != nil {
		return claims, err
	}
	_, err = jwt.ParseWithClaims(text, &claims, func(token *jwt.Token) (any, error) {
		for _, key := range keys {
			if token.Header["kid"] == key.ID && token.Header["typ"] == typ && !key.Certificate.NotAfter.Before(o.Now()) {
				return key.Key.Public(), nil
			}
		}
		return nil, errors.ErrUnsupported
	}, append(options, jwt.WithValidMethods([]string{"RS256"}), jwt.WithTimeFunc(o.Now))...)
	if err != nil || claims.Issuer != o.Origin || len(claims.Audience) != 1 {
		return ours{}, errToken
	}
	return claims, nil
}

// readHint takes an ID token of any age.
func (o *Provider) readHint(ctx context.Context, text string) (ours, error) {
	return o.read(ctx, idType, text, jwt.WithoutClaimsValidation())
}

// A bearer is an access token that still holds.
type bearer struct {
	ours
	partner *partner.Partner
	grant   *federation.Grant
	who     federation.Identity
}

func (o *Provider) readAccess(ctx context.Context, text string) (b bearer, err error) {
	if b.ours, err = o.read(ctx, accessType, text, jwt.WithExpirationRequired()); err != nil {
		return b, err
	}
	if b.grant, err = o.Grant(ctx, o.Store, b.Grant); err != nil {
		return b, err
	}
	if b.partner, err = o.client(ctx, b.Audience[0]); err != nil {
		return b, err
	}
	b.who, err = o.Holder(ctx, b.partner, b.grant)
	return b, err
}
