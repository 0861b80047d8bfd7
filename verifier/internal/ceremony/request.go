package ceremony

import (
	"context"

	"github.com/golang-jwt/jwt/v5"

	"example.com/keybridge/internal/wire/identity"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/signing"
	"example.com/keybridge/verifier/internal/store"
)

var requestPurposes = map[store.Action]identity.Purpose{
	store.Registration: identity.Enrol, store.Authentication: identity.SignIn, store.Signature: identity.Sign, store.StepUp: identity.SignIn,
	store.TagEnrolment: identity.EnrolTag, store.TagCheck: identity.CheckTag,
}

// signRequest tells a paired bridge that this verifier began c. Only an enrolment has a user.
func (s *Service) signRequest(ctx context.Context, c store.Ceremony, user *protocol.UserEntity) (string, error) {
	keys, err := s.Keys.Current(ctx, signing.Identity)
	if err != nil {
		return "", err
	}
	purpose := requestPurposes[c.Purpose]
	if c.SealedTransaction != nil {
		purpose = identity.Sign
	}
	return keys.Sign(identity.RequestType, identity.Request{
		RegisteredClaims: jwt.RegisteredClaims{
			Audience: s.Party.Origins, IssuedAt: jwt.NewNumericDate(c.CreatedAt), ExpiresAt: jwt.NewNumericDate(c.ExpiresAt),
		},
		Purpose: purpose, Challenge: c.Challenge, RPID: s.Party.ID, User: user,
	})
}
