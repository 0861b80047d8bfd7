package factor

import (
	"context"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
)

// stepUpAttempt starts a try at a code that confirms one transaction.
func (s *Service) stepUpAttempt(ctx context.Context, live session.Session, method protocol.Method, transaction string) (a *attempt, err error) {
	a = &attempt{client: store.Client{ID: live.ClientID}, guess: ofCode, method: method, user: protocol.User{ID: live.UserID}, transaction: transaction}
	if a.rules, err = s.Life.Settings.Current(ctx); err != nil {
		return nil, err
	}
	if err := checkCodeMethod(method); err != nil {
		return nil, err
	}
	if live.LevelWith(session.Factor{Method: method}) < protocol.AAL2 {
		return nil, errPasswordFirst
	}
	return a, checkIsFactor(a.rules, method)
}

// SendStepUpCode sends a code that works for one transaction and nothing else.
func (s *Service) SendStepUpCode(ctx context.Context, live session.Session, method protocol.Method, transaction string) error {
	a, err := s.stepUpAttempt(ctx, live, method, transaction)
	if err != nil {
		return err
	}
	return s.sendFor(ctx, a)
}

// StepUp spends a code on one transaction, and leaves the session as it is.
// then runs last in the database transaction that accepts the code.
func (s *Service) StepUp(ctx context.Context, live session.Session, method protocol.Method, code, transaction string, then func(*store.Tx, session.Factor) error) error {
	a, err := s.stepUpAttempt(ctx, live, method, transaction)
	if err != nil {
		return err
	}
	return s.decide(ctx, a, store.StepUp, func(tx *store.Tx) error {
		if err := s.spendCode(ctx, tx, a, code); err != nil {
			return err
		}
		return then(tx, session.Factor{ID: a.factor.ID, Method: method, At: s.Now()})
	})
}
