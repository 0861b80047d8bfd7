package decision

import (
	"cmp"
	"context"
	"errors"
	"net/netip"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

const sweepChunk = 200

var errReviewed = &protocol.Problem{Code: protocol.CodeWrongState, Detail: "That transaction no longer awaits this review.", Hint: "Reload the queue."}

// A Ruling is what a reviewer does. The values are in audit events.
type Ruling string

// The rulings. A declined transaction can only be dismissed from the queue.
const (
	Approve Ruling = "approve"
	Reject  Ruling = "reject"
	Dismiss Ruling = "dismiss"
)

var notices = map[Ruling]string{Approve: "A held transaction was approved", Reject: "A held transaction was rejected", Dismiss: "A declined transaction was reviewed"}

// An Item is a decision as a reviewer sees it.
type Item struct {
	protocol.Decision
	User    protocol.User
	Client  string
	Address netip.Addr
}

// Queue returns the oldest held, or declined, decisions that await a reviewer, and their whole number.
func (s *Service) Queue(ctx context.Context, outcome protocol.Outcome, skip, limit int) (items []Item, total int, err error) {
	rows, err := s.Store.QueuedDecisions(ctx, outcome, skip, limit)
	if err != nil {
		return nil, 0, err
	}
	for _, row := range rows {
		d, err := s.unseal(row, nil)
		if err != nil {
			return nil, 0, err
		}
		user, err := s.Life.Users.ByID(ctx, d.UserID)
		if err != nil {
			return nil, 0, err
		}
		items = append(items, Item{d.public(), user, d.Client, d.Place.Address})
	}
	total, err = s.Store.CountQueuedDecisions(ctx, outcome)
	return items, total, err
}

// Review is for administrators, and never for their own transaction.
func (s *Service) Review(ctx context.Context, by life.Actor, id string, ruling Ruling) error {
	d, err := s.find(ctx, id)
	if err != nil || notices[ruling] == "" {
		return cmp.Or(err, error(errUnknown))
	}
	change := life.Change{Action: store.Reviewed, Detail: "decision=" + d.ID + " ruling=" + string(ruling), What: notices[ruling]}
	return s.Life.Administer(ctx, by, d.UserID, change, func(tx *store.Tx, _ protocol.User) error {
		switch _, err := s.reload(ctx, tx, d); {
		case err != nil:
			return err
		case !d.Queued || s.overdue(d) || (ruling == Dismiss) != (d.Outcome == protocol.Declined):
			return errReviewed
		case ruling == Dismiss:
			d.Queued = false
			return s.save(ctx, tx, d)
		case ruling == Reject:
			s.move(d, protocol.Declined)
			d.Cause, d.Queued = protocol.CodeRejected, false
		// An approval never waives a step-up, or the largest transactions would take the least proof.
		case d.Demand.Level != "":
			s.move(d, protocol.StepUp)
		default:
			s.move(d, protocol.Allow)
		}
		return errors.Join(s.save(ctx, tx, d), s.tell(ctx, tx, d))
	})
}

func (s *Service) tell(ctx context.Context, tx *store.Tx, d *decision) error {
	return s.Life.Outbox.Tell(ctx, tx, d.ClientID, func(id string) any {
		return protocol.DecisionEvent{ID: id, Type: "decision.changed", DecisionID: d.ID, UserID: d.UserID, Outcome: d.Outcome, At: s.Now()}
	})
}

func (s *Service) expire(ctx context.Context, d *decision) error {
	return s.Store.Write(ctx, func(tx *store.Tx) error {
		user, err := s.reload(ctx, tx, d)
		if err != nil || !s.overdue(d) {
			return err
		}
		return errors.Join(s.decline(ctx, tx, d, user, protocol.CodeTimeout), s.tell(ctx, tx, d))
	})
}

// Sweep declines what was left open, and forgets what has been closed for long.
func (s *Service) Sweep(ctx context.Context) error {
	for more := true; more; {
		rows, err := s.Store.OverdueDecisions(ctx, s.Now(), sweepChunk)
		for _, row := range rows {
			err = errors.Join(err, s.expire(ctx, &decision{Decision: row}))
		}
		if more = len(rows) == sweepChunk; err != nil {
			return err
		}
	}
	return s.Store.Write(ctx, func(tx *store.Tx) error { return tx.ForgetDecisions(ctx, s.Now()) })
}
