// Package token signs the result of a sign-in and publishes the keys that check it.
package token

import (
	"context"
	"crypto/ecdsa"
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/assurance"
	"example.com/keybridge/verifier/internal/signing"
)

const (
	lifetime          = 2 * time.Minute
	statementLifetime = 5 * time.Minute
	// overlap keeps a retired key published past its last token, with room for slow clocks.
	overlap = 10 * time.Minute
)

// KeySet is an RFC 7517 key set.
type KeySet struct {
	Keys []Key `json:"keys"`
}

// Key is a public key. Its ID is its RFC 7638 thumbprint.
type Key struct {
	ID        string         `json:"kid"`
	Type      string         `json:"kty"`
	Use       string         `json:"use"`
	Algorithm string         `json:"alg"`
	Curve     string         `json:"crv"`
	X         protocol.Bytes `json:"x"`
	Y         protocol.Bytes `json:"y"`
}

// Signer signs with the newest key and publishes the recent ones.
type Signer struct {
	Issuer string
	Keys   *signing.Keys
}

// KeySet returns the public keys. It always asks the database, because another
// verifier may already be signing with a key that this one has not seen.
func (s *Signer) KeySet(ctx context.Context) (public KeySet, err error) {
	set, err := s.Keys.Read(ctx, signing.Token)
	if err != nil {
		return public, err
	}
	for _, g := range set.Generations {
		if !g.RetiredAt.IsZero() && s.Keys.Now().Sub(g.RetiredAt) > overlap {
			continue
		}
		key, err := describe(g.Public)
		if err != nil {
			return KeySet{}, err
		}
		public.Keys = append(public.Keys, key)
	}
	return public, nil
}

func describe(key *ecdsa.PublicKey) (Key, error) {
	point, err := key.Bytes()
	if err != nil {
		return Key{}, err
	}
	x, y := protocol.Bytes(point[1:33]), protocol.Bytes(point[33:])
	thumbprint := sha256.Sum256(fmt.Appendf(nil, `{"crv":"P-256","kty":"EC","x":"%s","y":"%s"}`, x, y))
	return Key{ID: protocol.Bytes(thumbprint[:]).String(), Type: "EC", Use: "sig", Algorithm: "ES256", Curve: "P-256", X: x, Y: y}, nil
}

// SignIn is what a token states.
type SignIn struct {
	CeremonyID, Client, UserID string
	At                         time.Time
	Level                      assurance.Level
	Virtual                    bool
}

// Sign returns the token of a sign-in. The key is the current one of [signing.Token].
func (s *Signer) Sign(key *ecdsa.PrivateKey, in SignIn) (string, error) {
	claims := jwt.MapClaims{
		"iss": s.Issuer, "aud": in.Client, "sub": in.UserID, "jti": in.CeremonyID,
		"iat": in.At.Unix(), "exp": in.At.Add(lifetime).Unix(),
		"aal": in.Level.AAL, "acr": in.Level.AAL, "amr": in.Level.AMR,
	}
	if in.Virtual {
		claims["virtual"] = true
	}
	return sign(key, "JWT", claims)
}

// State signs facts for a client. Its audience has a colon, which no client's name
// has, and it has no subject, so nobody can take it for a sign-in.
func (s *Signer) State(ctx context.Context, kind, client, id string, facts any) (string, error) {
	keys, err := s.Keys.Current(ctx, signing.Token)
	if err != nil {
		return "", err
	}
	now := s.Keys.Now()
	return sign(keys.Key, kind+"+jwt", jwt.MapClaims{
		"iss": s.Issuer, "aud": kind + ":" + client, "jti": id, "iat": now.Unix(), "exp": now.Add(statementLifetime).Unix(), kind: facts,
	})
}

func sign(key *ecdsa.PrivateKey, typ string, claims jwt.Claims) (string, error) {
	public, err := describe(&key.PublicKey)
	if err != nil {
		return "", err
	}
	token := jwt.NewWithClaims(jwt.SigningMethodES256, claims)
	token.Header["kid"], token.Header["typ"] = public.ID, typ
	return token.SignedString(key)
}
