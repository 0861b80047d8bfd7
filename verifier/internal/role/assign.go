// Package role keeps who has which role, and what each resource knows of a user.
// Package policy defines the roles and decides what they allow.
package role

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/history"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/policy"
	"example.com/keybridge/verifier/internal/slip"
	"example.com/keybridge/verifier/internal/store"
)

// The states of an assignment.
const (
	active    = "active"
	lapsed    = "lapsed"
	undefined = "undefined"
)

// Service assigns roles and answers checks.
type Service struct {
	Store    *store.Store
	Life     *life.Service
	Policies *policy.Service
	History  *history.Service
	Slips    *slip.Box
	Now      func() time.Time
}

// Ref names a role of a resource or cluster.
type Ref struct{ Resource, Role string }

func (r Ref) String() string { return r.Resource + "/" + r.Role }

// Resolve finds "resource/role" in the policy, or a bare role that only one resource has.
func (s *Service) Resolve(ctx context.Context, text string) (Ref, error) {
	current, err := s.Policies.Current(ctx)
	if err != nil {
		return Ref{}, err
	}
	text = strings.ReplaceAll(strings.Join(strings.Fields(strings.ToLower(text)), "-"), "-/-", "/")
	var found []Ref
	var all []string
	for _, resource := range current.Resources() {
		for _, role := range resource.Roles {
			ref := Ref{resource.Name, role.Name}
			if all = append(all, ref.String()); text == ref.String() || text == ref.Role {
				found = append(found, ref)
			}
		}
	}
	switch {
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return Ref{}, badRequest("Several resources have that role.", fmt.Sprintf("Name the resource too, as in %s.", found[0]))
	case len(all) == 0:
		return Ref{}, badRequest("The policy defines no roles.", "Define them in a policy file, and load it with `policy load`.")
	}
	return Ref{}, badRequest("The policy has no such role.", "Name one such as: "+strings.Join(all[:min(len(all), 12)], ", ")+".")
}

// Assign gives a user a role, or starts a lapsed one afresh. It is for administrators.
func (s *Service) Assign(ctx context.Context, by life.Actor, userID, text string) error {
	ref, err := s.Resolve(ctx, text)
	if err != nil {
		return err
	}
	change := life.Change{Action: store.RoleAssigned, Detail: "role=" + ref.String(), What: "You were given the role " + ref.String()}
	return s.Life.Administer(ctx, by, userID, change, func(tx *store.Tx, user protocol.User) error {
		if user.State == protocol.UserClosed {
			return life.ErrUserSuspended
		}
		a := store.Assignment{UserID: user.ID, Resource: ref.Resource, Role: ref.Role, AssignedAt: s.Now()}
		if err := tx.RemoveAssignment(ctx, a); err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
		return tx.AddAssignment(ctx, a)
	})
}

// Enrol is the operator's assignment in an import. It leaves a lapsed role lapsed,
// so that running an old list again brings none back.
func (s *Service) Enrol(ctx context.Context, tx *store.Tx, userID string, ref Ref) (added bool, err error) {
	err = tx.AddAssignment(ctx, store.Assignment{UserID: userID, Resource: ref.Resource, Role: ref.Role, AssignedAt: s.Now()})
	if errors.Is(err, store.ErrExists) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	return true, tx.Audit(ctx, store.Event{At: s.Now(), Action: store.RoleAssigned, Outcome: store.OK, UserID: userID, Detail: life.Operator.String() + " role=" + ref.String()})
}

// Remove takes a role away, even one that the policy no longer defines.
func (s *Service) Remove(ctx context.Context, by life.Actor, userID, text string) error {
	held, err := s.Assigned(ctx, userID)
	if err != nil {
		return err
	}
	at := slices.IndexFunc(held, func(a protocol.AssignedRole) bool { return text == a.Resource+"/"+a.Role })
	var ref Ref
	if at >= 0 {
		ref = Ref{held[at].Resource, held[at].Role}
	} else if ref, err = s.Resolve(ctx, text); err != nil {
		return err
	}
	change := life.Change{Action: store.RoleRemoved, Detail: "role=" + ref.String(), What: "Your role " + ref.String() + " was removed"}
	return s.Life.Administer(ctx, by, userID, change, func(tx *store.Tx, user protocol.User) error {
		err := tx.RemoveAssignment(ctx, store.Assignment{UserID: user.ID, Resource: ref.Resource, Role: ref.Role})
		if errors.Is(err, store.ErrNotFound) {
			return &protocol.Problem{Code: protocol.CodeWrongState, Detail: "The user does not have that role.", Hint: "List the user's roles. One that a rule grants is changed in the policy."}
		}
		return err
	})
}

// Assigned returns a user's assignments, in any state.
func (s *Service) Assigned(ctx context.Context, userID string) ([]protocol.AssignedRole, error) {
	current, err := s.Policies.Current(ctx)
	if err != nil {
		return nil, err
	}
	rows, err := s.Store.Assignments(ctx, userID)
	roles := make([]protocol.AssignedRole, len(rows))
	for i, row := range rows {
		roles[i] = s.Describe(current.Policy, row)
	}
	return roles, err
}

// Describe is the one place that says whether an assignment holds.
func (s *Service) Describe(p *policy.Policy, row store.Assignment) protocol.AssignedRole {
	a := protocol.AssignedRole{Resource: row.Resource, Role: row.Role, AssignedAt: row.AssignedAt, LastUsedAt: row.UsedAt, State: undefined}
	role := p.Role(row.Resource, row.Role)
	if role == nil {
		return a
	}
	if a.State = active; role.Lapse > 0 {
		if a.LapsesAt = slices.MaxFunc([]time.Time{row.AssignedAt, row.UsedAt}, time.Time.Compare).Add(role.Lapse); !s.Now().Before(a.LapsesAt) {
			a.State = lapsed
		}
	}
	return a
}

// AssignedAt returns a user's assignments on one client's resources.
func (s *Service) AssignedAt(ctx context.Context, client store.Client, userID string) ([]protocol.AssignedRole, error) {
	current, err := s.Policies.Current(ctx)
	if err != nil {
		return nil, err
	}
	all, err := s.Assigned(ctx, userID)
	return slices.DeleteFunc(all, func(a protocol.AssignedRole) bool {
		resource := current.Resource(a.Resource)
		return resource == nil || resource.Client != client.Name
	}), err
}

func badRequest(detail, hint string) error {
	return &protocol.Problem{Code: protocol.CodeBadRequest, Detail: detail, Hint: hint}
}
