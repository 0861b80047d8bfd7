package decision

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/store"
)

const maxWrongCodes = 3

var (
	errNotDue = &protocol.Problem{Code: protocol.CodeWrongState, Detail: "The decision awaits no step-up.", Hint: "Fetch it to see its outcome."}
	errKey    = &protocol.Problem{Code: protocol.CodeStepUpRequired, Detail: "This transaction takes a key, and no code.", Hint: "Begin a step-up with the key."}
	errOther  = &protocol.Problem{Code: protocol.CodeCeremonyUnknown, Detail: "That is not this decision's latest ceremony.", Hint: "Begin the step-up again."}
)

// A stepUp is one move by the owner of a decision.
type stepUp struct {
	*decision
	live   session.Session
	rules  *settings.Values
	cookie string
}

func (s *Service) overdue(d *decision) bool { return d.open() && !s.Now().Before(d.DueAt) }

func (s *Service) checkDue(d *decision) error {
	if d.Outcome != protocol.StepUp || s.overdue(d) {
		return errNotDue
	}
	return nil
}

// own finds a decision for a session of its user at its client.
func (s *Service) own(ctx context.Context, client store.Client, id, token string) (u *stepUp, err error) {
	u = new(stepUp)
	if u.live, err = s.Life.Sessions.Resume(ctx, client.ID, token); err != nil {
		return nil, err
	}
	if u.decision, err = s.find(ctx, id); err != nil || u.ClientID != client.ID || u.UserID != u.live.UserID {
		return nil, cmp.Or(err, error(errUnknown))
	}
	if u.rules, err = s.Life.Settings.Current(ctx); err != nil {
		return nil, err
	}
	return u, s.checkDue(u.decision)
}

// BeginKey returns the options of a ceremony that confirms this decision and no other.
func (s *Service) BeginKey(ctx context.Context, client store.Client, id string, r protocol.StepUpRequest) (none protocol.Authentication, err error) {
	u, err := s.own(ctx, client, id, r.Session)
	if err != nil {
		return none, err
	}
	user, err := s.Life.Users.ByID(ctx, u.UserID)
	if err != nil {
		return none, err
	}
	var shown *protocol.Transaction
	if r.ShowStatement {
		digest := sha256.Sum256(fmt.Appendf(nil, "%s\n%s\n%s", u.ID, u.Action, u.Facts))
		shown = &protocol.Transaction{Statement: u.Statement, DocumentSHA256: digest[:]}
	}
	begun, err := s.Ceremonies.BeginStepUp(ctx, client, user, shown)
	if err != nil {
		return none, err
	}
	return begun, s.Store.Write(ctx, func(tx *store.Tx) error {
		if _, err := s.reload(ctx, tx, u.decision); err != nil || s.checkDue(u.decision) != nil {
			return cmp.Or(err, error(errNotDue))
		}
		u.Ceremony = begun.ID
		return s.save(ctx, tx, u.decision)
	})
}

// SendCode sends a code that confirms this decision and no other.
func (s *Service) SendCode(ctx context.Context, client store.Client, id string, r protocol.StepUpRequest) error {
	u, err := s.own(ctx, client, id, r.Session)
	if err != nil || u.Demand.Key {
		return cmp.Or(err, error(errKey))
	}
	return s.Factors.SendStepUpCode(ctx, u.live, r.Method, u.ID)
}

// slips are the refusals that show nothing of the person, and so leave the decision open.
var slips = []protocol.Code{
	"", protocol.CodeBadRequest, protocol.CodeWrongState, protocol.CodeSessionEnded, protocol.CodeStepUpRequired, protocol.CodeForbidden,
	protocol.CodeNotEnrolled, protocol.CodeCeremonyExpired, protocol.CodeCeremonyUnknown,
}

// Finish takes a key's response or a code. One that fails declines the transaction,
// which is an outcome and no error.
func (s *Service) Finish(ctx context.Context, client store.Client, id string, r protocol.StepUpRequest) (none protocol.Decision, err error) {
	u, err := s.own(ctx, client, id, r.Session)
	if err != nil {
		return none, err
	}
	confirm := func(tx *store.Tx, f session.Factor) error { return s.confirm(ctx, tx, u, f) }
	switch {
	case r.Credential != nil && (r.Ceremony == "" || r.Ceremony != u.Ceremony):
		return none, errOther
	case r.Credential != nil:
		err = s.Ceremonies.FinishStepUp(ctx, client, r.Ceremony, *r.Credential, confirm)
	case u.Demand.Key:
		return none, errKey
	default:
		err = s.Factors.StepUp(ctx, u.live, r.Method, r.Code, u.ID, confirm)
	}
	if cause := protocol.CodeOf(err); !slices.Contains(slips, cause) {
		if failed := s.fail(ctx, u.decision, cause); failed != nil || !u.open() {
			err = failed
		}
	}
	reply := u.public()
	reply.Device = u.cookie
	return reply, err
}

// confirm is the one place that lets a step-up through.
func (s *Service) confirm(ctx context.Context, tx *store.Tx, u *stepUp, f session.Factor) (err error) {
	if _, err := s.reload(ctx, tx, u.decision); err != nil || s.checkDue(u.decision) != nil {
		return cmp.Or(err, error(errNotDue))
	}
	if u.live, err = s.Life.Sessions.Check(ctx, tx, u.rules, u.live.ID); err != nil {
		return err
	}
	if err := s.History.CheckSettled(ctx, tx, u.rules, u.UserID); err != nil {
		return err
	}
	ceiling, err := life.Ceiling(ctx, tx, u.rules, u.UserID)
	if err != nil {
		return err
	}
	level := min(u.live.LevelWith(f), ceiling)
	if level < u.Demand.Level {
		return &protocol.Problem{Code: protocol.CodeStepUpTooWeak, Detail: "The step-up reached only " + string(level) + ".", Hint: "Use a stronger key."}
	}
	s.move(u.decision, protocol.Allow)
	if u.cookie, err = s.History.Note(ctx, tx, u.UserID, u.Place, true); err != nil {
		return err
	}
	return errors.Join(s.save(ctx, tx, u.decision), s.audit(ctx, tx, u.decision, store.OK, fmt.Sprintf("outcome=allow method=%s level=%s", f.Method, level)))
}

// fail declines a decision that still awaits its step-up. A code may be mistyped twice.
func (s *Service) fail(ctx context.Context, d *decision, cause protocol.Code) error {
	return s.Store.Write(ctx, func(tx *store.Tx) error {
		user, err := s.reload(ctx, tx, d)
		if err != nil || d.Outcome != protocol.StepUp {
			return err
		}
		if cause == protocol.CodeCodeWrong {
			if d.WrongCodes++; d.WrongCodes < maxWrongCodes {
				return s.save(ctx, tx, d)
			}
		}
		return s.decline(ctx, tx, d, user, cause)
	})
}

// Cancel declines a decision whose step-up the person gave up or could not do.
func (s *Service) Cancel(ctx context.Context, client store.Client, id string, r protocol.StepUpRequest) (none protocol.Decision, err error) {
	u, err := s.own(ctx, client, id, r.Session)
	if err != nil {
		return none, err
	}
	err = s.fail(ctx, u.decision, protocol.CodeCancelled)
	return u.public(), err
}

// decline also flags the transaction for review, and tells the owner.
func (s *Service) decline(ctx context.Context, tx *store.Tx, d *decision, user protocol.User, cause protocol.Code) error {
	s.move(d, protocol.Declined)
	d.Cause = cause
	return errors.Join(s.save(ctx, tx, d), s.audit(ctx, tx, d, cause, "outcome=declined"),
		s.Life.Notify(ctx, tx, user, "A transaction ("+d.Action+") was declined, because it was not confirmed. If it was not yours, someone may know your password."))
}
