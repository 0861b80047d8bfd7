package session

import (
	"context"
	"errors"
	"slices"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/store"
)

// Reason says why a session ended or dropped. Clients see the values.
type Reason string

// The reasons.
const (
	SignedOut Reason = "signed_out"
	Requested Reason = "requested"
	Expired   Reason = "expired"
	Replaced  Reason = "stepped_up"
	// UserChanged and AuthenticatorChanged cover suspension, revocation and closure.
	UserChanged          Reason = "user_changed"
	AuthenticatorChanged Reason = "authenticator_changed"
)

const sweepChunk = 200

// End ends a session, unless another transaction just has.
func (s *Service) End(ctx context.Context, tx *store.Tx, row store.Session, why Reason) error {
	if err := tx.RemoveSession(ctx, row.ID); errors.Is(err, store.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	event := protocol.SessionEvent{Type: "session.ended", SessionID: row.ID, UserID: row.UserID, Reason: string(why), At: s.Now()}
	return errors.Join(s.audit(ctx, tx, store.SessionEnded, row, "reason="+string(why)), s.tell(ctx, tx, row, event), s.fell(ctx, tx, row.ID, ""))
}

// replace ends a session that has stepped up. Its partners go on with the next, as far as that one's level reaches.
func (s *Service) replace(ctx context.Context, tx *store.Tx, old, next store.Session) error {
	if s.Partners != nil {
		if err := errors.Join(s.Partners.SessionMoved(ctx, tx, old.ID, next.ID), s.fell(ctx, tx, next.ID, next.AAL)); err != nil {
			return err
		}
	}
	return s.End(ctx, tx, old, Replaced)
}

func (s *Service) fell(ctx context.Context, tx *store.Tx, id string, to protocol.AAL) error {
	if s.Partners == nil {
		return nil
	}
	return s.Partners.SessionFell(ctx, tx, id, to)
}

// EndResting ends the user's sessions that rest on an authenticator, or with ""
// all of them.
func (s *Service) EndResting(ctx context.Context, tx *store.Tx, userID, authenticatorID string) error {
	rows, err := tx.Sessions(ctx, userID)
	for _, row := range rows {
		why := UserChanged
		if authenticatorID != "" {
			why = AuthenticatorChanged
			if live, err := decode(row); err == nil && !slices.ContainsFunc(live.Factors, func(f Factor) bool { return f.ID == authenticatorID }) {
				continue
			}
		}
		if err := s.End(ctx, tx, row, why); err != nil {
			return err
		}
	}
	return err
}

// Downgrade lowers a session at its client's request. A level that is not lower changes nothing.
func (s *Service) Downgrade(ctx context.Context, id string, to protocol.AAL) (live Session, err error) {
	if to != protocol.AAL1 && to != protocol.AAL2 {
		return live, &protocol.Problem{Code: protocol.CodeBadRequest, Detail: "That is no level to drop to.", Hint: `Send "AAL2" or "AAL1".`}
	}
	rules, err := s.Settings.Current(ctx)
	if err != nil {
		return live, err
	}
	err = s.Store.Decide(ctx, func(tx *store.Tx) (err error) {
		if live, err = s.Check(ctx, tx, rules, id); err == nil && to < live.AAL {
			live.Session, err = s.lower(ctx, tx, rules, live.Session, to, Requested)
		}
		return err
	})
	return live, err
}

func (s *Service) lower(ctx context.Context, tx *store.Tx, rules *settings.Values, row store.Session, to protocol.AAL, why Reason) (store.Session, error) {
	row.AAL = to
	row.DueAt = due(rules, row)
	event := protocol.SessionEvent{Type: "session.downgraded", SessionID: row.ID, UserID: row.UserID, AAL: to, Reason: string(why), At: s.Now()}
	return row, errors.Join(tx.UpdateSession(ctx, row), s.audit(ctx, tx, store.SessionLowered, row, "level="+string(to)), s.tell(ctx, tx, row, event), s.fell(ctx, tx, row.ID, to))
}

// Sweep applies the limits to sessions that nobody is using, so that their clients hear of it.
func (s *Service) Sweep(ctx context.Context) error {
	rules, err := s.Settings.Current(ctx)
	for more := true; more && err == nil; {
		var ids []string
		if ids, err = s.Store.DueSessions(ctx, s.Now(), sweepChunk); err != nil {
			break
		}
		more = len(ids) == sweepChunk
		for _, id := range ids {
			// One each, so that no transaction waits for a session while it holds another.
			err = errors.Join(err, s.Store.Write(ctx, func(tx *store.Tx) error { return s.sweep(ctx, tx, rules, id) }))
		}
	}
	return err
}

func (s *Service) sweep(ctx context.Context, tx *store.Tx, rules *settings.Values, id string) error {
	live, err := s.Check(ctx, tx, rules, id)
	if errors.Is(err, ErrEnded) {
		return nil
	} else if err != nil {
		return err
	}
	live.DueAt = due(rules, live.Session) // the limits may have grown
	return tx.UpdateSession(ctx, live.Session)
}

func (s *Service) audit(ctx context.Context, tx *store.Tx, action store.Action, row store.Session, detail string) error {
	return tx.Audit(ctx, store.Event{At: s.Now(), Action: action, Outcome: store.OK, ClientID: row.ClientID, UserID: row.UserID, Detail: "session=" + row.ID + " " + detail})
}

func (s *Service) tell(ctx context.Context, tx *store.Tx, row store.Session, event protocol.SessionEvent) error {
	return s.Outbox.Tell(ctx, tx, row.ClientID, func(id string) any { event.ID = id; return event })
}
