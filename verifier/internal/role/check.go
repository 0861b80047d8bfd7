package role

import (
	"context"
	"errors"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/policy"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
)

// Another client's resource gets the same answer as one that does not exist.
var errNoResource = &protocol.Problem{
	Code: protocol.CodeNotFound, Detail: "The policy gives this client no such resource.",
	Hint: `Name a resource, or a member of a cluster, whose "client" in the policy is this API key's name.`,
}

func (s *Service) ownResource(ctx context.Context, client store.Client, member string) (*policy.Policy, *policy.Resource, error) {
	current, err := s.Policies.Current(ctx)
	if err != nil {
		return nil, nil, err
	}
	resource := current.Covering(member)
	if resource == nil || resource.Client != client.Name {
		return nil, nil, errNoResource
	}
	return current.Policy, resource, nil
}

// CheckOwner refuses a resource or cluster that is not the client's.
func (s *Service) CheckOwner(ctx context.Context, client store.Client, name string) error {
	current, err := s.Policies.Current(ctx)
	if err == nil && (current.Resource(name) == nil || current.Resource(name).Client != client.Name) {
		return errNoResource
	}
	return err
}

// Check answers a client about one of its own resources.
func (s *Service) Check(ctx context.Context, client store.Client, r protocol.AccessRequest) (none protocol.Access, err error) {
	p, resource, err := s.ownResource(ctx, client, r.Resource)
	if err != nil {
		return none, err
	}
	var live session.Session
	if r.Session != "" {
		if live, err = s.Life.Sessions.Resume(ctx, client.ID, r.Session); err != nil {
			return none, err
		}
	}
	return s.check(ctx, client.ID, p, resource, live, r)
}

// CheckSession is [Service.Check] for a session of the hosted pages, on behalf of a partner.
func (s *Service) CheckSession(ctx context.Context, client store.Client, live session.Session, r protocol.AccessRequest) (protocol.Access, error) {
	p, resource, err := s.ownResource(ctx, client, r.Resource)
	if err != nil {
		return protocol.Access{}, err
	}
	return s.check(ctx, client.ID, p, resource, live, r)
}

// check gathers what the policy needs, and records its answer. With no session the user is a guest.
func (s *Service) check(ctx context.Context, clientID string, p *policy.Policy, resource *policy.Resource, live session.Session, r protocol.AccessRequest) (none protocol.Access, err error) {
	var user protocol.User
	var own protocol.ResourceAttributes
	var assigned []string
	if live.ID != "" {
		if user, err = s.Life.Users.ByID(ctx, live.UserID); err != nil {
			return none, err
		}
		if own, err = s.attributes(ctx, resource, user.ID, r.Resource); err != nil {
			return none, err
		}
		if assigned, err = s.inForce(ctx, p, resource, user.ID); err != nil {
			return none, err
		}
	}
	in, err := s.History.Observe(ctx, clientID, user, live, r.Context)
	if err != nil {
		return none, err
	}
	access := resource.Check(in, own, assigned, r.Permission)
	reply := protocol.Access{Allowed: access.Allowed, Resource: r.Resource, Permission: r.Permission, AAL: live.AAL, Needs: access.Needs}
	if access.Allowed {
		reply.Roles, reply.ResourceAttributes = access.Roles, own
	}
	// Anyone can be a guest, so a record of guests would only fill the log.
	if user.ID == "" {
		return reply, nil
	} else if access.Allowed {
		reply.User = &user
	}
	return reply, s.record(ctx, clientID, user.ID, resource, r, access)
}

func (s *Service) inForce(ctx context.Context, p *policy.Policy, resource *policy.Resource, userID string) (names []string, err error) {
	rows, err := s.Store.Assignments(ctx, userID)
	for _, row := range rows {
		if row.Resource == resource.Name && s.Describe(p, row).State == active {
			names = append(names, row.Role)
		}
	}
	return names, err
}

func (s *Service) record(ctx context.Context, clientID, userID string, resource *policy.Resource, r protocol.AccessRequest, access policy.Access) error {
	event := store.Event{At: s.Now(), Action: store.AccessChecked, Outcome: store.OK, ClientID: clientID, UserID: userID, Detail: "resource=" + r.Resource}
	// The log takes the policy's words, never a caller's.
	if resource.Defines(r.Permission) {
		event.Detail += " permission=" + r.Permission
	}
	if access.Needs != "" {
		event.Outcome = protocol.CodeStepUpRequired
	} else if !access.Allowed {
		event.Outcome = protocol.CodeForbidden
	}
	return s.Store.Write(ctx, func(tx *store.Tx) (err error) {
		if access.Used != "" {
			err = tx.UseAssignment(ctx, store.Assignment{UserID: userID, Resource: resource.Name, Role: access.Used, UsedAt: event.At})
		}
		return errors.Join(err, tx.Audit(ctx, event))
	})
}
