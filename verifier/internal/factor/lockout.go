package factor

import (
	"context"
	"errors"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/store"
)

// abandoned is when a try that was counted and never settled is taken as wrong.
const abandoned = time.Minute

var errLocked = refusal(protocol.CodeLockedOut, "Passwords and codes are locked after too many wrong tries.", "Use a key, try again later, or ask an administrator.")

// A guess says what is being tried. Each has its own count, and their sum locks.
type guess int

const (
	ofPassword guess = iota
	ofCode
	ofEnrolmentCode
	// ofAnswer shares the count of enrolment codes, which a right password does not clear.
	ofAnswer
)

func (g guess) count(t *store.Tries) *int {
	return [...]*int{&t.Passwords, &t.Codes, &t.EnrolmentCodes, &t.EnrolmentCodes}[g]
}

func total(t store.Tries) int { return t.Passwords + t.Codes + t.EnrolmentCodes }

// An attempt is one try at a password or a code.
type attempt struct {
	rules  *settings.Values
	client store.Client
	guess  guess
	method protocol.Method
	user   protocol.User
	factor held
	// transaction is the ID of what a step-up confirms.
	transaction string
	// outOfBand marks a customer's check, which also takes a code that is doubtful.
	outOfBand, doubtful bool
	// last marks the try that reached the limit.
	last bool
}

func lockedUntil(rules *settings.Values, t store.Tries) time.Time {
	if t.LockedAt.IsZero() || rules.LockoutTime == 0 {
		return time.Time{}
	}
	return t.LockedAt.Add(rules.LockoutTime)
}

// lapse forgets a lockout whose time is up.
func (s *Service) lapse(rules *settings.Values, t store.Tries) store.Tries {
	if until := lockedUntil(rules, t); !until.IsZero() && !s.Now().Before(until) {
		return store.Tries{}
	}
	return t
}

// lock takes the user's lock, and refuses one who is not active.
func (s *Service) lock(ctx context.Context, tx *store.Tx, a *attempt) error {
	user, err := s.Life.Users.Lock(ctx, tx, a.user.ID)
	if err != nil {
		return err
	}
	if a.user = user; user.State != protocol.UserActive {
		return life.ErrUserSuspended
	}
	return nil
}

// reserve counts a try as wrong before it is tested. However many race, and on
// however many verifiers, no more than the limit are tested.
func (s *Service) reserve(ctx context.Context, tx *store.Tx, a *attempt) error {
	t, err := tx.Tries(ctx, a.user.ID)
	if err != nil {
		return err
	}
	if t = s.lapse(a.rules, t); !t.LockedAt.IsZero() {
		if s.Now().Sub(t.LockedAt) >= abandoned {
			if err := s.announce(ctx, tx, a, t); err != nil {
				return err
			}
		}
		return errLocked
	}
	*a.guess.count(&t)++
	if a.last = total(t) >= a.rules.LockoutFailures; a.last {
		t.LockedAt = s.Now()
	}
	return tx.PutTries(ctx, a.user.ID, t)
}

// settle takes the outcome of a reserved try. It returns nil if the try stands,
// and wrong if it was not right.
func (s *Service) settle(ctx context.Context, tx *store.Tx, a *attempt, right bool, wrong error) error {
	t, err := tx.Tries(ctx, a.user.ID)
	switch {
	case err != nil:
		return err
	case !right:
		if a.last {
			if err := s.announce(ctx, tx, a, t); err != nil {
				return err
			}
		}
		return wrong
	case t.Told:
		return errLocked
	case a.guess == ofCode:
		// Two factors are proven.
		t = store.Tries{}
	}
	// One factor clears only its own count, or it would buy guesses at the next.
	*a.guess.count(&t) = 0
	if total(t) < a.rules.LockoutFailures {
		t.LockedAt = time.Time{}
	}
	return tx.PutTries(ctx, a.user.ID, t)
}

// announce records a lockout and tells the owner, once.
func (s *Service) announce(ctx context.Context, tx *store.Tx, a *attempt, t store.Tries) error {
	if t.LockedAt.IsZero() || t.Told {
		return nil
	}
	t.Told = true
	until := "an administrator unlocks it"
	if at := lockedUntil(a.rules, t); !at.IsZero() {
		until = at.Format("2006-01-02 15:04 MST")
	}
	return errors.Join(tx.PutTries(ctx, a.user.ID, t), s.audit(ctx, tx, a, store.Lockout, store.OK),
		s.Life.Notify(ctx, tx, a.user, "After too many wrong tries, your account takes no password or code until "+until+". Your keys still work."))
}

func (s *Service) audit(ctx context.Context, tx *store.Tx, a *attempt, action store.Action, outcome protocol.Code) error {
	return tx.Audit(ctx, store.Event{
		At: s.Now(), Action: action, Outcome: outcome, ClientID: a.client.ID, UserID: a.user.ID, CredentialID: a.factor.ID, Detail: "method=" + string(a.method),
	})
}

// decide runs do, and commits its work with an audit event even if it refuses.
func (s *Service) decide(ctx context.Context, a *attempt, action store.Action, do func(*store.Tx) error) error {
	return s.Store.Decide(ctx, func(tx *store.Tx) error {
		verdict, outcome := do(tx), store.OK
		if verdict != nil {
			if outcome = protocol.CodeOf(verdict); outcome == "" {
				return verdict
			}
		}
		if err := s.audit(ctx, tx, a, action, outcome); err != nil {
			return err
		}
		return verdict
	})
}

// Unlock ends a user's lockout and forgets their wrong tries.
func (s *Service) Unlock(ctx context.Context, by life.Actor, userID string) error {
	return s.Life.Administer(ctx, by, userID, life.Change{Action: store.Unlock, What: "Your account was unlocked"}, func(tx *store.Tx, user protocol.User) error {
		return tx.PutTries(ctx, user.ID, store.Tries{})
	})
}
