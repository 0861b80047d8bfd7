package tag

import (
	"cmp"
	"context"
	"errors"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
)

const maxTags = 10

// BeginEnrolment begins to tag the computer of a session's user.
func (s *Service) BeginEnrolment(ctx context.Context, client store.Client, sessionToken string) (none protocol.Registration, err error) {
	live, err := s.Life.Sessions.Resume(ctx, client.ID, sessionToken)
	if err != nil {
		return none, err
	}
	user, err := life.Active(s.Life.Users.ByID(ctx, live.UserID))
	if err != nil {
		return none, err
	}
	held, err := s.Store.DeviceTags(ctx, user.ID)
	if err != nil {
		return none, err
	}
	rules, err := s.Life.Settings.Current(ctx)
	if err != nil {
		return none, err
	}
	if err := cmp.Or(s.mayEnrol(live, held), s.History.CheckSettled(ctx, s.Store, rules, user.ID)); err != nil {
		return none, err
	}
	return s.Ceremonies.BeginTagEnrolment(ctx, client, life.As(live), user, held)
}

// FinishEnrolment stores a tag, if the session that began the enrolment still allows it.
func (s *Service) FinishEnrolment(ctx context.Context, client store.Client, id string, r protocol.RegistrationResponse) (enrolled protocol.DeviceTag, err error) {
	rules, err := s.Life.Settings.Current(ctx)
	if err != nil {
		return enrolled, err
	}
	err = s.Ceremonies.FinishTagEnrolment(ctx, client, id, r, func(tx *store.Tx, by life.Actor, made store.DeviceTag) error {
		user, err := s.Life.LockActive(ctx, tx, made.UserID)
		if err != nil {
			return err
		}
		live, err := s.Life.Sessions.Check(ctx, tx, rules, by.SessionID)
		if err != nil {
			return err
		}
		held, err := tx.DeviceTags(ctx, user.ID)
		if err != nil {
			return err
		}
		if err := cmp.Or(s.mayEnrol(live, held), s.History.CheckSettled(ctx, tx, rules, user.ID)); err != nil {
			return err
		}
		if err := tx.AddDeviceTag(ctx, made); errors.Is(err, store.ErrExists) {
			return errEnrolled
		} else if err != nil {
			return err
		}
		enrolled = describe(made)
		return s.Life.Notify(ctx, tx, user, "A computer will be recognised as yours from now on. This was asked from your own session.")
	})
	return enrolled, err
}

// mayEnrol keeps a stolen password or an unattended desk from making a computer known.
func (s *Service) mayEnrol(live session.Session, held []store.DeviceTag) error {
	switch {
	case !s.History.ProvesPlace(live):
		return errWeakSession
	case len(held) >= maxTags:
		return errTooMany
	}
	return nil
}
