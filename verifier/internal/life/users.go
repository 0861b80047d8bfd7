package life

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/account"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
)

// LockActive takes a user's lock, and refuses one who is suspended or closed.
func (s *Service) LockActive(ctx context.Context, tx *store.Tx, userID string) (protocol.User, error) {
	return Active(s.Users.Lock(ctx, tx, userID))
}

// Active takes the result of a look-up, and refuses a user who is suspended or closed.
func Active(user protocol.User, err error) (protocol.User, error) {
	if err == nil && user.State != protocol.UserActive {
		return protocol.User{}, ErrUserSuspended
	}
	return user, err
}

// A Change is how another package's change to an account is recorded.
type Change struct {
	Action store.Action
	// Detail goes to the audit log, and What to the owner.
	Detail, What string
}

// Administer runs do with the user locked, if the actor is staff of a high enough
// level. It then audits the action and tells the owner what happened.
func (s *Service) Administer(ctx context.Context, by Actor, userID string, c Change, do func(*store.Tx, protocol.User) error) error {
	return s.changeIf(ctx, by, userID, c, s.mayAdminister, do)
}

// Reshape is [Service.Administer] for the owner, freshly signed in at the account's level.
func (s *Service) Reshape(ctx context.Context, by Actor, userID string, c Change, do func(*store.Tx, protocol.User) error) error {
	return s.changeIf(ctx, by, userID, c, s.mayReshapeOwn, do)
}

// MayReshape says early whether [Service.Reshape] would accept the actor now.
func (s *Service) MayReshape(ctx context.Context, by Actor, userID string, action store.Action) error {
	return s.change(ctx, by, userID, action, s.mayReshapeOwn)
}

func (s *Service) changeIf(ctx context.Context, by Actor, userID string, c Change, may func(*subject) error, do func(*store.Tx, protocol.User) error) error {
	return s.change(ctx, by, userID, c.Action, func(u *subject) error {
		if err := may(u); err != nil {
			return err
		}
		if err := do(u.tx, u.user); err != nil {
			return err
		}
		return s.record(ctx, u, store.Event{Action: c.Action, Detail: strings.TrimSuffix(" "+c.Detail, " ")}, c.What)
	})
}

// SuspendUser stops every sign-in of a user and ends their sessions. An
// application may do so too, as when its directory loses a member of staff.
func (s *Service) SuspendUser(ctx context.Context, by Actor, userID string) error {
	return s.change(ctx, by, userID, store.UserSuspended, func(u *subject) error {
		if !u.clientMaySuspend() {
			if err := s.mayAdminister(u); err != nil {
				return err
			}
		}
		if err := s.setState(ctx, u.tx, u.user, protocol.UserActive, protocol.UserSuspended); err != nil {
			return err
		}
		return s.record(ctx, u, store.Event{Action: store.UserSuspended}, "Your account was suspended")
	})
}

// ReinstateUser undoes [Service.SuspendUser].
func (s *Service) ReinstateUser(ctx context.Context, by Actor, userID string) error {
	return s.Administer(ctx, by, userID, Change{Action: store.UserReinstated, What: "Your account was reinstated"}, func(tx *store.Tx, user protocol.User) error {
		if unwanted, err := tx.Unwanted(ctx, user.ID); err != nil || unwanted {
			return cmp.Or(err, refusal(protocol.CodeWrongState, "The user's directory has disabled them.", "Enable them there first."))
		}
		return s.setState(ctx, tx, user, protocol.UserSuspended, protocol.UserActive)
	})
}

func (s *Service) setState(ctx context.Context, tx *store.Tx, user protocol.User, from, to protocol.UserState) error {
	if user.State != from {
		return refusal(protocol.CodeWrongState, "The account is "+string(user.State)+".", "Reload its state.")
	}
	user.State = to
	if err := errors.Join(tx.ClearDisabled(ctx, user.ID), s.left(ctx, tx, user)); err != nil {
		return err
	}
	return errors.Join(s.Users.Save(ctx, tx, user), s.Sessions.EndResting(ctx, tx, user.ID, ""), cancelTickets(ctx, tx, user.ID), s.shutOut(ctx, tx, user.ID))
}

func (s *Service) left(ctx context.Context, tx *store.Tx, user protocol.User) error {
	if s.Federation == nil || user.State == protocol.UserActive {
		return nil
	}
	return s.Federation.UserLeft(ctx, tx, user)
}

// shutOut leaves whoever was in the account no known device, and no transaction that awaits approval.
func (s *Service) shutOut(ctx context.Context, tx *store.Tx, userID string) error {
	return errors.Join(tx.ForgetSightings(ctx, userID), tx.RemoveDeviceTags(ctx, userID), tx.CutDecisionsShort(ctx, userID, s.Now()))
}

// cancelTickets is for a change of a user's standing. Links for them were made for
// who they were, and links by them must not outlast their rights.
func cancelTickets(ctx context.Context, tx *store.Tx, userID string) error {
	return errors.Join(tx.RemoveTickets(ctx, userID), tx.RemoveTicketsBy(ctx, userID))
}

// SetStaff makes a user an administrator, or an ordinary user again.
func (s *Service) SetStaff(ctx context.Context, by Actor, userID string, staff bool) error {
	action, what := store.StaffRemoved, "Your administrator's rights were removed"
	if staff {
		action, what = store.StaffAdded, "You were made an administrator"
	}
	return s.Administer(ctx, by, userID, Change{Action: action, What: what}, func(tx *store.Tx, user protocol.User) error {
		if user.State == protocol.UserClosed {
			return ErrUserSuspended
		}
		if user.Staff == staff {
			return nil
		}
		user.Staff = staff
		return errors.Join(s.Users.Save(ctx, tx, user), cancelTickets(ctx, tx, user.ID))
	})
}

// Correct changes a user's names and address. Both the old address and the new are told.
func (s *Service) Correct(ctx context.Context, by Actor, userID string, to protocol.UserRequest) error {
	return s.change(ctx, by, userID, store.UserCorrected, func(u *subject) error {
		byQuestion, err := s.mayCorrect(u, to)
		if err != nil {
			return err
		}
		if err := s.noteCorrection(ctx, u, to, byQuestion); err != nil {
			return err
		}
		corrected := u.user
		corrected.Username, corrected.Email, corrected.Name = to.Username, to.Email, to.Name
		if err := s.Users.Save(ctx, u.tx, corrected); err != nil {
			return err
		}
		if corrected.Email != u.user.Email {
			// A ticket may have gone to the old address.
			if err := errors.Join(u.tx.RemoveTickets(ctx, u.user.ID), s.Notify(ctx, u.tx, corrected, "This is now your account's email address.")); err != nil {
				return err
			}
		}
		return s.record(ctx, u, store.Event{Action: store.UserCorrected}, "Your name, username or email address was changed")
	})
}

// noteCorrection records how little may stand behind new names.
func (s *Service) noteCorrection(ctx context.Context, u *subject, to protocol.UserRequest, byQuestion bool) (err error) {
	if byQuestion {
		err = u.tx.NoteEmailChangedByQuestion(ctx, u.user.ID, s.Now())
	}
	if account.Mailbox(to.Email) != account.Mailbox(u.user.Email) {
		err = errors.Join(err, u.tx.ForgetEmailVerified(ctx, u.user.ID))
		if u.by.role == staff || u.by.role == operator {
			err = errors.Join(err, u.tx.ForgetEmailChangedByQuestion(ctx, u.user.ID))
		}
	}
	if to.Email != u.user.Email && u.ownerWithOneFactor() {
		err = errors.Join(err, u.tx.NoteWeakChange(ctx, u.user.ID, s.Now()))
	}
	if u.by.role == owner && (to.Email != u.user.Email || to.Username != u.user.Username) {
		err = errors.Join(err, u.tx.NoteSelfNamed(ctx, u.user.ID, s.Now(), to.Username != u.user.Username))
	} else if to.Username != u.user.Username {
		err = errors.Join(err, u.tx.NoteUsernameGiven(ctx, u.user.ID))
	}
	return err
}

func (s *Service) mayOwnOrAdminister(u *subject) error {
	switch {
	case u.user.State == protocol.UserClosed:
		return ErrUserSuspended
	case u.by.role == owner:
		return s.mayReshape(u)
	}
	return s.mayAdminister(u)
}

func (s *Service) mayClose(ctx context.Context, u *subject) error {
	if err := s.mayOwnOrAdminister(u); err != nil || u.by.role != owner {
		return err
	}
	// Whoever removes the rights keeps their own, so one administrator always remains.
	if u.user.Staff {
		return refusal(protocol.CodeForbidden, "An administrator cannot close their own account.", "Ask another administrator to close it, or to remove your rights.")
	}
	// Closing erases them, which a thief would like.
	unsettled, err := u.tx.UnsettledDecisions(ctx, u.user.ID, s.Now().Add(-7*24*time.Hour))
	if len(unsettled) > 0 {
		return refusal(protocol.CodeWrongState, "A transaction of yours awaits review.", "Close the account after that, or ask an administrator to.")
	}
	return err
}

// Close revokes all that a user has and erases their personal data, for good.
// The audit log keeps their events, under an ID that then names nobody.
func (s *Service) Close(ctx context.Context, by Actor, userID string) error {
	return s.change(ctx, by, userID, store.UserClosed, func(u *subject) error {
		if err := s.mayClose(ctx, u); err != nil {
			return err
		}
		if err := s.record(ctx, u, store.Event{Action: store.UserClosed}, "Your account was closed"); err != nil {
			return err
		}
		u.user.State, u.user.Email = protocol.UserClosed, "" // one notice is enough
		if err := s.left(ctx, u.tx, u.user); err != nil {
			return err
		}
		for _, a := range u.held {
			if a.State != revoked {
				if err := s.move(ctx, u, a, Revoke, "account_closed"); err != nil {
					return err
				}
			}
		}
		keys, err := u.tx.Credentials(ctx, u.user.ID)
		for _, key := range keys {
			err = errors.Join(err, u.tx.FreeRevokedID(ctx, u.user.ID, key.WebAuthnID))
		}
		return errors.Join(err, s.Sessions.EndResting(ctx, u.tx, u.user.ID, ""), cancelTickets(ctx, u.tx, u.user.ID),
			u.tx.EraseAuthenticators(ctx, u.user.ID), u.tx.EraseRecords(ctx, u.user.ID), u.tx.RemoveDeviceTags(ctx, u.user.ID), s.Users.Erase(ctx, u.tx, u.user.ID))
	})
}

// SignOut ends one of a user's sessions, or with "" all of them. Any session of the
// owner may: ending one gives nothing away. A bare API key reaches only its own.
func (s *Service) SignOut(ctx context.Context, by Actor, userID, sessionID string) error {
	return s.change(ctx, by, userID, store.SessionEnded, func(u *subject) error {
		if err := s.mayManage(u, protocol.AAL1); err != nil && u.by.role != client && u.by.role != owner {
			return err
		}
		if sessionID == "" && u.by.role != client {
			if err := s.shutOut(ctx, u.tx, u.user.ID); err != nil {
				return err
			}
		}
		rows, err := u.tx.Sessions(ctx, u.user.ID)
		for _, row := range rows {
			if (sessionID == "" || row.ID == sessionID) && (u.by.role != client || row.ClientID == by.ClientID) {
				err = errors.Join(err, s.Sessions.End(ctx, u.tx, row, session.SignedOut))
			}
		}
		return err
	})
}
