package roster

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/account"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/role"
	"example.com/keybridge/verifier/internal/store"
)

// maxUpdated bounds the changes to existing users, which go one at a time inside
// the transaction, and may each send a notice. Tests lower it.
var maxUpdated = 10_000

// Importer brings lists into the verifier, as the operator.
type Importer struct {
	Life  *life.Service
	Roles *role.Service
	// Under is the CA that linked cards must chain through. A list with no EDIPI or UPN needs none.
	Under *x509.Certificate
	// SkipExisting leaves every user who exists as they are, whatever their row says.
	SkipExisting bool
	// Progress hears how far each stage is.
	Progress func(stage string, done, of int)
}

// Outcome is what a row does.
type Outcome string

// The outcomes.
const (
	Created   Outcome = "new"
	Updated   Outcome = "updated"
	Unchanged Outcome = "unchanged"
	Skipped   Outcome = "skipped"
	Repeated  Outcome = "repeated"
)

// Step is a row and what it does.
type Step struct {
	Entry
	Outcome Outcome

	draft store.User
	// existing is the user with this username, or has no ID.
	existing protocol.User
	// cards and roles are those that the user lacks, once the plan is made.
	cards []card
	roles []role.Ref
}

type card struct {
	holder account.Holder
	link   store.CardLink
}

// Plan is a checked list, ready for [Importer.Apply].
type Plan struct{ Steps []*Step }

// Count returns how many rows have an outcome.
func (p *Plan) Count(outcome Outcome) (n int) {
	for _, step := range p.Steps {
		if step.Outcome == outcome {
			n++
		}
	}
	return n
}

// planner is the state of one [Importer.Plan].
type planner struct {
	*Importer
	faults Faults
	// usernames and holders have the first row with each.
	usernames map[string]*Step
	holders   map[account.Holder]int
	resolved  map[string]resolution
}

type resolution struct {
	role role.Ref
	err  error
}

// Plan checks a list against itself and the database, and changes nothing. If
// rows are wrong, the error is [Faults].
func (im *Importer) Plan(ctx context.Context, list *List) (*Plan, error) {
	if at := slices.IndexFunc(list.Entries, func(e Entry) bool { return e.EDIPI+e.UPN != "" }); at >= 0 && im.Under == nil {
		return nil, fmt.Errorf("row %d has an EDIPI or UPN, which lets a card sign in: name the CA that the cards chain through with --under, "+
			"or leave the column out with --ignore HEADING", list.Entries[at].Row)
	}
	p := planner{im, slices.Clone(list.Faults), map[string]*Step{}, map[account.Holder]int{}, map[string]resolution{}}
	plan := new(Plan)
	for entries := range slices.Chunk(list.Entries, 1000) {
		var steps []*Step
		for _, entry := range entries {
			step, err := p.check(ctx, entry)
			if err != nil {
				return nil, err
			}
			if plan.Steps = append(plan.Steps, step); step.Outcome == Created {
				steps = append(steps, step)
			}
		}
		if err := p.compare(ctx, steps); err != nil {
			return nil, err
		}
		im.Progress("Checking", len(plan.Steps), len(list.Entries))
	}
	if len(p.faults) > 0 {
		return nil, p.faults
	}
	if n := plan.Count(Updated); n > maxUpdated {
		return nil, fmt.Errorf("the list would add to %d users who exist, which would hold up sign-ins; split it into files of %d rows", n, maxUpdated)
	}
	return plan, nil
}

// refuse records why package account refused a value. Its hints are for the API.
func (p *planner) refuse(step *Step, err error) {
	text := err.Error()
	if problem, ok := errors.AsType[*protocol.Problem](err); ok {
		text = problem.Detail
	}
	p.faults.add(step.Row, fmt.Sprintf("%s (user %.60q)", text, step.Username))
}

// check judges a row by itself and the rows before it. A step that names no
// usable user has no outcome.
func (p *planner) check(ctx context.Context, e Entry) (step *Step, err error) {
	step = &Step{Entry: e}
	if err := p.resolveRoles(ctx, step); err != nil {
		return nil, err
	}
	if step.draft, err = p.Life.Users.Draft(protocol.UserRequest{Username: e.Username, Email: e.Email, Name: e.Name}); err != nil {
		p.refuse(step, err)
	} else if first := p.usernames[string(step.draft.UsernameIndex)]; first == nil {
		p.usernames[string(step.draft.UsernameIndex)], step.Outcome = step, Created
	} else if step.repeats(first) {
		step.Outcome = Repeated
		return step, nil
	} else {
		p.faults.add(e.Row, fmt.Sprintf("Row %d has the username %.60q too, with other details. Keep one row, with all the user's roles in one cell.", first.Row, e.Username))
		return step, nil
	}
	p.addCard(step, e.EDIPI, account.EDIPI)
	p.addCard(step, e.UPN, account.UPN)
	return step, nil
}

func (s *Step) repeats(first *Step) bool {
	return account.Mailbox(s.Email) == account.Mailbox(first.Email) && s.Name == first.Name &&
		s.EDIPI == first.EDIPI && s.UPN == first.UPN && slices.Equal(s.Roles, first.Roles)
}

func (p *planner) addCard(step *Step, text string, parse func(string) (account.Holder, error)) {
	if text == "" {
		return
	}
	holder, err := parse(text)
	if err != nil {
		p.refuse(step, err)
	} else if first, taken := p.holders[holder]; taken {
		p.faults.add(step.Row, fmt.Sprintf("Row %d has the same %s. A card serves one account.", first, holder.Kind()))
	} else {
		p.holders[holder] = step.Row
		step.cards = append(step.cards, card{holder, p.Life.Users.DraftLink(step.draft.ID, holder, p.Under)})
	}
}

// resolveRoles also gives the step's roles their full names.
func (p *planner) resolveRoles(ctx context.Context, step *Step) error {
	var names []string
	for _, text := range step.Roles {
		found, known := p.resolved[text]
		if !known {
			found.role, found.err = p.Roles.Resolve(ctx, text)
			p.resolved[text] = found
		}
		switch {
		case protocol.CodeOf(found.err) != "":
			p.faults.add(step.Row, fmt.Sprintf("Role %.60q: %v", text, found.err))
		case found.err != nil:
			return found.err
		case !slices.Contains(step.roles, found.role):
			names, step.roles = append(names, found.role.String()), append(step.roles, found.role)
		}
	}
	step.Roles = names
	return nil
}

func (s *Step) userID() string { return cmp.Or(s.existing.ID, s.draft.ID) }
