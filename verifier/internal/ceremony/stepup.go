package ceremony

import (
	"context"
	"crypto/rand"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
)

// BeginStepUp begins the confirmation of one transaction. If that is to be shown,
// the challenge is its hash, as for a signature.
func (s *Service) BeginStepUp(ctx context.Context, client store.Client, user protocol.User, shown *protocol.Transaction) (protocol.Authentication, error) {
	if user.Username == "" {
		return protocol.Authentication{}, errSignerBlank
	}
	if shown != nil {
		shown.Nonce = make([]byte, challengeSize)
		rand.Read(shown.Nonce)
	}
	return s.beginAssertion(ctx, client, user.Username, terms{purpose: store.StepUp, transaction: shown})
}

// FinishStepUp checks the response as a sign-in is checked, but gives no token
// or session. then runs last in the transaction that accepts it.
func (s *Service) FinishStepUp(ctx context.Context, client store.Client, id string, r protocol.AuthenticationResponse, then func(*store.Tx, session.Factor) error) error {
	_, err := s.finishAssertion(ctx, store.StepUp, client, id, r, func(tx *store.Tx, in *signIn) error { return then(tx, in.factor()) })
	return err
}
