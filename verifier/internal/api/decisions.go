package api

import (
	"context"
	"net/http"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

// policyRoutes are those of decisions and roles.
func (s *Server) policyRoutes() []route {
	return []route{
		{"POST /v1/access/check", clients, http.StatusOK, direct(s.Roles.Check), "Ask whether a user has a permission"},
		{"POST /v1/access/redeem", clients, http.StatusOK, direct(s.Roles.Redeem), "Redeem the code of a check in a browser"},
		{"POST /v1/decisions", clients, http.StatusOK, direct(s.Decisions.Decide), "Ask whether an action may go ahead"},
		{"GET /v1/decisions/{id}", clients, http.StatusOK, typed[noBody, protocol.Decision](s.decision), "Get a decision"},
		{"POST /v1/decisions/{id}/cancel", clients, http.StatusOK, directTo(s.Decisions.Cancel), "Give up a step-up"},
		{"POST /v1/decisions/{id}/code", clients, http.StatusOK, typed[protocol.StepUpRequest, protocol.CodeSent](s.sendStepUpCode), "Send the code of a step-up"},
		{"POST /v1/decisions/{id}/finish", clients, http.StatusOK, directTo(s.Decisions.Finish), "Finish a step-up"},
		{"POST /v1/decisions/{id}/key", clients, http.StatusOK, directTo(s.Decisions.BeginKey), "Begin a step-up with a key"},
		{"POST /v1/sessions/remember", clients, http.StatusOK, typed[protocol.RememberRequest, protocol.Remembered](s.remember), "Make an address and device known"},
		{"POST /v1/users/{id}/attributes", clients, http.StatusOK, typed[protocol.AttributesRequest, protocol.ResourceAttributes](s.setAttributes), "Set a resource's attributes of a user"},
		{"GET /v1/users/{id}/roles", clients, http.StatusOK, typed[noBody, protocol.RoleList](s.roles), "List a user's roles on this client's resources"},
		{"POST /v1/users/{id}/roles", clients, http.StatusOK, s.changeRole(s.Roles.Assign), "Assign a role"},
		{"POST /v1/users/{id}/roles/remove", clients, http.StatusOK, s.changeRole(s.Roles.Remove), "Remove a role"},
	}
}

// direct is a route that is one call of a service.
func direct[Request, Reply any](do func(context.Context, store.Client, Request) (Reply, error)) typed[Request, Reply] {
	return func(ctx context.Context, c call, body Request) (Reply, error) { return do(ctx, c.client, body) }
}

// directTo is [direct] with the ID in the path.
func directTo[Request, Reply any](do func(context.Context, store.Client, string, Request) (Reply, error)) typed[Request, Reply] {
	return func(ctx context.Context, c call, body Request) (Reply, error) { return do(ctx, c.client, c.id, body) }
}

func (s *Server) decision(ctx context.Context, c call, _ noBody) (protocol.Decision, error) {
	return s.Decisions.Get(ctx, c.client, c.id)
}

func (s *Server) sendStepUpCode(ctx context.Context, c call, body protocol.StepUpRequest) (protocol.CodeSent, error) {
	return s.sent(), s.Decisions.SendCode(ctx, c.client, c.id, body)
}

func (s *Server) remember(ctx context.Context, c call, body protocol.RememberRequest) (reply protocol.Remembered, err error) {
	live, err := s.Ceremonies.Life.Sessions.Resume(ctx, c.client.ID, body.Session)
	if err == nil {
		reply.Device, err = s.Decisions.History.Remember(ctx, live, body.Context)
	}
	return reply, err
}

func (s *Server) setAttributes(ctx context.Context, c call, body protocol.AttributesRequest) (protocol.ResourceAttributes, error) {
	return body.ResourceAttributes, s.Roles.SetOwnAttributes(ctx, c.client, c.id, body)
}

func (s *Server) roles(ctx context.Context, c call, _ noBody) (list protocol.RoleList, err error) {
	user, err := s.Users.ByID(ctx, c.id)
	if err == nil {
		list.Roles, err = s.Roles.AssignedAt(ctx, c.client, user.ID)
	}
	return list, err
}

func (s *Server) changeRole(change func(context.Context, life.Actor, string, string) error) typed[protocol.RoleRequest, protocol.RoleList] {
	return func(ctx context.Context, c call, body protocol.RoleRequest) (none protocol.RoleList, err error) {
		if err := s.Roles.CheckOwner(ctx, c.client, body.Resource); err != nil {
			return none, err
		}
		if err := s.as(ctx, c, protocol.SessionRequest{Session: body.Session}, func(_ *life.Service, by life.Actor) error {
			return change(ctx, by, c.id, body.Resource+"/"+body.Role)
		}); err != nil {
			return none, err
		}
		return s.roles(ctx, c, noBody{})
	}
}
