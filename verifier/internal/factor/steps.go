package factor

import (
	"bytes"
	"context"
	"errors"
	"unicode/utf8"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
)

// Continue takes the step that a right password asked for. For [protocol.StepKey], and
// in place of a code for [protocol.StepOutOfBand], sign in with a key, beginning a session, and pass its token. For
// [protocol.StepNewPassword], pass the new password, and the key's session if there
// was one. The result may name a further step. After a refusal Pending still works.
func (s *Service) Continue(ctx context.Context, client store.Client, r protocol.PasswordContinuation) (none protocol.FactorResult, err error) {
	p, err := unpack[proven](s, pendingPurpose, client.ID, r.Pending)
	if err != nil {
		return none, err
	}
	in, err := s.start(ctx, client, ofPassword, protocol.MethodPassword, r.Session)
	if err != nil {
		return none, err
	}
	in.user.ID = p.UserID
	unchanged := func(tx *store.Tx) error {
		err := s.lockFactor(ctx, tx, &in.attempt)
		if err == nil && !bytes.Equal(in.factor.salt(), p.Salt) {
			return errStale
		}
		return err
	}
	if p.Next == protocol.StepNewPassword {
		return in.finish(s.renew(ctx, in, p, r.NewPassword, unchanged))
	}
	if !in.hasKey() {
		return none, errKeyNeeded
	}
	return in.finish(s.Store.Decide(ctx, func(tx *store.Tx) error {
		if err := unchanged(tx); err != nil {
			return err
		}
		return s.admit(ctx, tx, in, p)
	}))
}

// renew changes a password that can no longer begin the session that
// [Service.SetPassword] takes. It stays the same authenticator, so nothing is issued.
func (s *Service) renew(ctx context.Context, in *signIn, p proven, password string, unchanged func(*store.Tx) error) error {
	if err := s.Store.Write(ctx, unchanged); err != nil {
		return err
	}
	next, err := s.successor(ctx, in.rules, in.user, in.factor, password, max(1, in.rules.PasswordHistory))
	if err != nil {
		return err
	}
	// Renewal ends the sessions that rest on the password, so none of those can be raised.
	if in.earlier.UserID != in.user.ID || in.earlier.Has(protocol.MethodPassword) {
		in.earlier = session.Session{}
	}
	return s.Store.Write(ctx, func(tx *store.Tx) error {
		if err := unchanged(tx); err != nil {
			return err
		}
		in.factor.secret = next
		err := errors.Join(s.use(ctx, tx, in.factor), s.Life.Sessions.EndResting(ctx, tx, in.user.ID, in.factor.ID),
			s.audit(ctx, tx, &in.attempt, store.PasswordRenewed, store.OK),
			s.Life.Notify(ctx, tx, in.user, "Your password was no longer valid, and was changed at sign-in."))
		if err != nil {
			return err
		}
		p.Length, p.At = utf8.RuneCountInString(normal(password)), s.Now()
		return s.admit(ctx, tx, in, p)
	})
}
