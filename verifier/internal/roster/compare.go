package roster

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"example.com/keybridge/verifier/internal/account"
	"example.com/keybridge/verifier/internal/role"
)

const orSkip = ", or pass --skip-existing to leave existing users alone."

// compare settles what steps do, given what the database holds.
func (p *planner) compare(ctx context.Context, steps []*Step) error {
	var usernames [][]byte
	for _, step := range steps {
		usernames = append(usernames, step.draft.UsernameIndex)
	}
	rows, err := p.Life.Store.UsersByUsernames(ctx, usernames)
	if err != nil {
		return err
	}
	var ids []string
	for _, row := range rows {
		step := p.usernames[string(row.UsernameIndex)]
		if step.existing, err = p.Life.Users.Open(row); err != nil {
			return err
		}
		if p.SkipExisting {
			step.Outcome, step.cards, step.roles = Skipped, nil, nil
		} else {
			p.compareNames(step)
			ids = append(ids, row.ID)
		}
	}
	if err := p.compareCards(ctx, steps, ids); err != nil {
		return err
	}
	assignments, err := p.Life.Store.AssignmentsOfUsers(ctx, ids)
	if err != nil {
		return err
	}
	held := map[string][]role.Ref{}
	for _, a := range assignments {
		held[a.UserID] = append(held[a.UserID], role.Ref{Resource: a.Resource, Role: a.Role})
	}
	for _, step := range steps {
		step.roles = slices.DeleteFunc(step.roles, func(r role.Ref) bool { return slices.Contains(held[step.userID()], r) })
		if step.Outcome == Unchanged && (step.newName() != "" || len(step.cards)+len(step.roles) > 0) {
			step.Outcome = Updated
		}
	}
	return p.refuseSquatters(ctx, steps, ids)
}

// refuseSquatters gives no role or card to an account that only has the row's
// username because its owner typed it, unless a verified address says the same.
// [planner.compareNames] has refused a row with another address.
func (p *planner) refuseSquatters(ctx context.Context, steps []*Step, existing []string) error {
	selfNamed, err := p.Life.Store.SelfNamed(ctx, existing)
	for _, step := range steps {
		if verified, chosen := selfNamed[step.existing.ID]; chosen && len(step.cards)+len(step.roles) > 0 && (!verified || step.Email == "") {
			p.faults.add(step.Row, fmt.Sprintf("The owner of %.60q chose that name or its address, and no verified address shows that this row is about them. "+
				"Check who it is, and use `roles assign` or `users link`"+orSkip, step.Username))
		}
	}
	return err
}

// compareNames refuses a row that contradicts its user. It may be about someone
// else, whose card must not get the account; and an address can be a way in.
func (p *planner) compareNames(step *Step) {
	step.Outcome = Unchanged
	differs := func(what, stored string) {
		p.faults.add(step.Row, fmt.Sprintf("The user %.60q exists with the %s %q, which an import never changes. Correct the row or the account"+orSkip, step.Username, what, stored))
	}
	if step.Email != "" && account.Mailbox(step.Email) != account.Mailbox(step.existing.Email) {
		differs("email address", step.existing.Email)
	}
	if has := step.existing.Name; step.Name != "" && has != "" && !strings.EqualFold(step.Name, has) {
		differs("name", has)
	}
}

// newName is the name that an existing user gains, or "".
func (s *Step) newName() string {
	if s.existing.Name != "" {
		return ""
	}
	return s.Name
}

// compareCards leaves each step the cards that its user lacks.
func (p *planner) compareCards(ctx context.Context, steps []*Step, existing []string) error {
	if p.Under == nil {
		return nil
	}
	var holders [][]byte
	for _, step := range steps {
		for _, c := range step.cards {
			holders = append(holders, c.link.HolderIndex)
		}
	}
	links, err := p.Life.Store.CardLinksOfHolders(ctx, holders)
	if err != nil {
		return err
	}
	owners := map[string]string{}
	for _, link := range links {
		owners[link.Authority+string(link.HolderIndex)] = link.UserID
	}
	kinds, err := p.kindsLinked(ctx, existing)
	if err != nil {
		return err
	}
	for _, step := range steps {
		step.cards = slices.DeleteFunc(step.cards, func(c card) bool {
			owner, kind := owners[c.link.Authority+string(c.link.HolderIndex)], c.holder.Kind()
			if owner != "" && owner != step.userID() {
				p.faults.add(step.Row, fmt.Sprintf("The %s is linked to another user, whose ID is %s. Correct the row, or remove that link with `users unlink`.", kind, owner))
			} else if owner == "" && kinds[step.userID()+kind] {
				p.faults.add(step.Row, fmt.Sprintf("The user %.60q is linked to another %s. Correct the row, or remove that link with `users unlink`"+orSkip, step.Username, kind))
			}
			return owner != ""
		})
	}
	return nil
}

// kindsLinked has a user's ID joined to each kind of holder that they have.
func (p *planner) kindsLinked(ctx context.Context, ids []string) (map[string]bool, error) {
	links, err := p.Life.Store.CardLinksOfUsers(ctx, ids)
	kinds := map[string]bool{}
	for _, link := range links {
		holder, err := p.Life.Users.HolderOf(link)
		if err != nil {
			return nil, err
		}
		kinds[link.UserID+holder.Kind()] = true
	}
	return kinds, err
}
