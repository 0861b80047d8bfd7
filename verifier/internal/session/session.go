// Package session keeps users signed in, within total and idle limits, and tells
// a client when one of its sessions ends or drops a level.
//
// A session never rises and is never extended. A step-up replaces it with a
// new one, under a new token.
package session

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/outbox"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/store"
)

// touchInterval spares a write for each of a page's requests.
const touchInterval = 10 * time.Second

// ErrEnded refuses a token.
var ErrEnded = &protocol.Problem{Code: protocol.CodeSessionEnded, Detail: "The session has ended, or is not this client's.", Hint: "Sign in again."}

// Service keeps the sessions.
type Service struct {
	Store    *store.Store
	Settings *settings.Service
	Outbox   *outbox.Outbox
	// Partners is optional.
	Partners Partners
	Now      func() time.Time
}

// Partners follows sessions for those who were told of them, in the transaction that changes one.
type Partners interface {
	// SessionFell is given the level that is left, or "" at the end.
	SessionFell(ctx context.Context, tx *store.Tx, id string, to protocol.AAL) error
	SessionMoved(ctx context.Context, tx *store.Tx, from, to string) error
}

// Session is a live session. Its AAL may be below what its factors proved.
type Session struct {
	store.Session
	Factors []Factor
	// Token is set only by [Service.Begin].
	Token string
}

// Has reports whether the session rests on a method.
func (s Session) Has(method protocol.Method) bool {
	return slices.ContainsFunc(s.Factors, func(f Factor) bool { return f.Method == method })
}

// Proven returns the level that the factors proved, whatever became of it since.
func (s Session) Proven() protocol.AAL { return level(s.Factors).AAL }

// Public returns the session as a client sees it.
func (s Session) Public() protocol.Session {
	l := level(s.Factors)
	if l.AAL != s.AAL {
		l.Reason = fmt.Sprintf("%s: lowered from %s", s.AAL, l.AAL)
	}
	return protocol.Session{ID: s.ID, UserID: s.UserID, Token: s.Token, AAL: s.AAL, AMR: l.AMR, Reason: l.Reason, BeganAt: s.BeganAt, SeenAt: s.SeenAt, ChangesAt: s.DueAt}
}

func decode(row store.Session) (Session, error) {
	var p proof
	if json.Unmarshal([]byte(row.Proof), &p) != nil || p.Version != proofVersion {
		return Session{}, fmt.Errorf("session %s is from a newer release", row.ID)
	}
	return Session{Session: row, Factors: p.Factors}, nil
}

func hash(token string) []byte {
	sum := sha256.Sum256([]byte(token))
	return sum[:]
}

// Opening describes a session that is to begin.
type Opening struct {
	ClientID, UserID string
	Factor           Factor
	// Second, if set, was verified in the same sign-in as Factor.
	Second *Factor
	// Earlier is the token of the session that this one steps up from, or "".
	Earlier string
	// Ceiling is the highest level that the account may have.
	Ceiling protocol.AAL
}

// Begin starts a session in the transaction that accepted its factor, which holds
// the user's lock. Only a key, a password or a provider's word can be a first factor.
func (s *Service) Begin(ctx context.Context, tx *store.Tx, rules *settings.Values, o Opening) (Session, error) {
	var earlier Session
	if o.Earlier != "" {
		row, err := tx.SessionByToken(ctx, o.ClientID, hash(o.Earlier))
		if errors.Is(err, store.ErrNotFound) || err == nil && row.UserID != o.UserID {
			return Session{}, ErrEnded
		} else if err != nil {
			return Session{}, err
		}
		if earlier, err = s.Check(ctx, tx, rules, row.ID); err != nil {
			return Session{}, err
		}
		// What was given up must be proved again, or a password would bring back a key's level.
		if earlier.AAL < earlier.Proven() {
			earlier.Factors = nil
		}
	}
	if o.Second != nil {
		earlier.Factors, o.Factor = []Factor{o.Factor}, *o.Second
	}
	next := Session{Factors: combine(earlier.Factors, o.Factor), Token: "kbs_" + rand.Text() + rand.Text()}
	if !slices.ContainsFunc([]protocol.Method{protocol.MethodKey, protocol.MethodPassword, MethodUpstream}, next.Has) {
		return Session{}, &protocol.Problem{Code: protocol.CodeStepUpRequired, Detail: "A code counts only beside a password.", Hint: "Sign in with the password first."}
	}
	stored, err := json.Marshal(proof{proofVersion, next.Factors})
	if err != nil {
		return Session{}, err
	}
	next.Session = store.Session{
		ID: uuid.NewString(), UserID: o.UserID, ClientID: o.ClientID, AAL: min(next.Proven(), o.Ceiling),
		Proof: string(stored), BeganAt: next.Factors[0].At, SeenAt: s.Now(),
	}
	if next.AAL == protocol.AAL3 && !s.Now().Before(due(rules, next.Session)) {
		next.AAL = protocol.AAL2
	}
	next.DueAt = due(rules, next.Session)
	if o.Earlier != "" {
		if err := s.replace(ctx, tx, earlier.Session, next.Session); err != nil {
			return Session{}, err
		}
	}
	if err := errors.Join(tx.AddSession(ctx, next.Session, hash(next.Token)), tx.NoteSignIn(ctx, o.UserID, s.Now())); err != nil {
		return Session{}, err
	}
	return next, s.audit(ctx, tx, store.SessionBegan, next.Session, "level="+string(next.AAL))
}

// due returns when a session passes a limit of its present level.
func due(rules *settings.Values, row store.Session) time.Time {
	limits := rules.LimitsOf(row.AAL)
	return slices.MinFunc([]time.Time{row.BeganAt.Add(limits.Total), row.SeenAt.Add(limits.Idle)}, time.Time.Compare)
}

// Resume returns the live session of a token, and counts that as a use.
func (s *Service) Resume(ctx context.Context, clientID, token string) (live Session, err error) {
	rules, err := s.Settings.Current(ctx)
	if err != nil {
		return Session{}, err
	}
	row, err := s.Store.SessionByToken(ctx, clientID, hash(token))
	if errors.Is(err, store.ErrNotFound) {
		return Session{}, ErrEnded
	} else if err != nil {
		return Session{}, err
	}
	// The row is read every time, so an end is seen at once, and the limits are today's.
	row.DueAt = due(rules, row)
	if now := s.Now(); now.Sub(row.SeenAt) < touchInterval && now.Before(row.DueAt) {
		return decode(row)
	}
	err = s.Store.Decide(ctx, func(tx *store.Tx) error {
		if live, err = s.Check(ctx, tx, rules, row.ID); err != nil {
			return err
		}
		return s.Touch(ctx, tx, rules, &live)
	})
	return live, err
}

// Touch records a use of a session that [Service.Check] has locked.
func (s *Service) Touch(ctx context.Context, tx *store.Tx, rules *settings.Values, live *Session) error {
	live.SeenAt = s.Now()
	live.DueAt = due(rules, live.Session)
	return tx.UpdateSession(ctx, live.Session)
}

// Peek returns a live session by its ID, without counting that as a use.
func (s *Service) Peek(ctx context.Context, id string) (Session, error) {
	rules, err := s.Settings.Current(ctx)
	if err != nil {
		return Session{}, err
	}
	row, err := s.Store.Session(ctx, id)
	if row.AAL = s.standing(rules, row); errors.Is(err, store.ErrNotFound) || err == nil && row.AAL == "" {
		return Session{}, ErrEnded
	} else if err != nil {
		return Session{}, err
	}
	return decode(row)
}

// Check locks a session and applies its limits: AAL3 drops to AAL2, whose limits
// end it. With [ErrEnded] the transaction should still be committed.
func (s *Service) Check(ctx context.Context, tx *store.Tx, rules *settings.Values, id string) (Session, error) {
	row, err := tx.LockSession(ctx, id)
	if errors.Is(err, store.ErrNotFound) {
		return Session{}, ErrEnded
	} else if err != nil {
		return Session{}, err
	}
	switch aal := s.standing(rules, row); aal {
	case row.AAL:
	case "":
		return Session{}, cmp.Or(s.End(ctx, tx, row, Expired), error(ErrEnded))
	default:
		if row, err = s.lower(ctx, tx, rules, row, aal, Expired); err != nil {
			return Session{}, err
		}
	}
	return decode(row)
}

// standing returns the level that the limits leave a session now, or "".
func (s *Service) standing(rules *settings.Values, row store.Session) protocol.AAL {
	for _, aal := range []protocol.AAL{row.AAL, min(row.AAL, protocol.AAL2)} {
		if row.AAL = aal; s.Now().Before(due(rules, row)) {
			return aal
		}
	}
	return ""
}

// Of returns a user's live sessions, oldest first, without counting that as a use.
func (s *Service) Of(ctx context.Context, userID string) (sessions []Session, err error) {
	rules, err := s.Settings.Current(ctx)
	if err != nil {
		return nil, err
	}
	rows, err := s.Store.Sessions(ctx, userID)
	for _, row := range rows {
		if row.AAL = s.standing(rules, row); row.AAL == "" {
			continue
		}
		row.DueAt = due(rules, row)
		live, err := decode(row)
		if err != nil {
			return nil, err
		}
		sessions = append(sessions, live)
	}
	return sessions, err
}
