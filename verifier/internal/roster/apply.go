package roster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

var errOvertaken = errors.New("one of these users or cards changed while the list was being checked; run this again")

// Apply carries out a plan in one transaction, and returns how long that took.
// New users get no mail: they hold nothing yet that a notice would protect.
func (im *Importer) Apply(ctx context.Context, plan *Plan) (held time.Duration, err error) {
	if plan.Count(Created)+plan.Count(Updated) == 0 {
		return 0, nil
	}
	intake, steps := im.intake(plan), plan.byID(Updated)
	var began time.Time
	err = im.Life.Store.Write(ctx, func(tx *store.Tx) error {
		began = time.Now()
		if err := tx.AddIntake(ctx, intake, func(done, of int) { im.Progress("Writing", done, of) }); errors.Is(err, store.ErrExists) {
			return errOvertaken
		} else if err != nil {
			return err
		}
		for i, step := range steps {
			if err := im.update(ctx, tx, step); err != nil {
				return fmt.Errorf("row %d: %w", step.Row, err)
			}
			im.Progress("Updating", i+1, len(steps))
		}
		return nil
	})
	if err != nil {
		return 0, fmt.Errorf("nothing was imported: %w", err)
	}
	return time.Since(began), nil
}

// intake is the new users with their links, roles and events.
func (im *Importer) intake(plan *Plan) *store.Intake {
	var users []store.User
	var links []store.CardLink
	var roles []store.Assignment
	var events []store.Event
	now, by := im.Life.Now(), life.Operator.String()
	for _, step := range plan.byID(Created) {
		event := store.Event{At: now, Action: store.UserCreated, Outcome: store.OK, UserID: step.draft.ID, Detail: by}
		users, events = append(users, step.draft), append(events, event)
		for _, c := range step.cards {
			event.Action, event.Detail = store.CardLinked, by+" link="+c.link.ID
			links, events = append(links, c.link), append(events, event)
		}
		for _, ref := range step.roles {
			event.Action, event.Detail = store.RoleAssigned, by+" role="+ref.String()
			roles = append(roles, store.Assignment{UserID: step.draft.ID, Resource: ref.Resource, Role: ref.Role, AssignedAt: now})
			events = append(events, event)
		}
	}
	return im.Life.Store.NewIntake(users, links, roles, events)
}

// update adds to an existing user, unless they are no longer as they were checked.
func (im *Importer) update(ctx context.Context, tx *store.Tx, step *Step) error {
	user, err := im.Life.Users.Lock(ctx, tx, step.existing.ID)
	if err != nil || user != step.existing {
		return cmp.Or(err, errOvertaken)
	}
	more := life.Supplement{Name: step.newName(), CA: im.Under}
	for _, c := range step.cards {
		more.Holders = append(more.Holders, c.holder)
	}
	for _, ref := range step.roles {
		if _, err := im.Roles.Enrol(ctx, tx, user.ID, ref); err != nil {
			return err
		}
	}
	return im.Life.Supplement(ctx, tx, user, more)
}

// byID returns the steps with an outcome, lowest user ID first. That is the order
// in which users are locked, and the one in which an index grows fastest.
func (p *Plan) byID(outcome Outcome) []*Step {
	steps := slices.DeleteFunc(slices.Clone(p.Steps), func(s *Step) bool { return s.Outcome != outcome })
	slices.SortFunc(steps, func(a, b *Step) int { return cmp.Compare(a.userID(), b.userID()) })
	return steps
}
