package api

import (
	"context"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
)

// as runs a change as the user of a session or, with none, as the client.
func (s *Server) as(ctx context.Context, c call, asker protocol.SessionRequest, change func(*life.Service, life.Actor) error) error {
	if asker.Session == "" {
		return change(s.Ceremonies.Life, life.Actor{ClientID: c.client.ID})
	}
	live, err := s.Ceremonies.Life.Sessions.Resume(ctx, c.client.ID, asker.Session)
	if err != nil {
		return err
	}
	return change(s.Ceremonies.Life, life.As(live))
}

func (s *Server) authenticators(ctx context.Context, c call, _ noBody) (list protocol.AuthenticatorList, err error) {
	user, err := s.Users.ByID(ctx, c.id)
	if err != nil {
		return list, err
	}
	held, err := s.Users.Store.Authenticators(ctx, user.ID)
	if err != nil {
		return list, err
	}
	list.NeedsSpare = life.Holdings(held).NeedsSpare()
	list.Authenticators, err = s.Ceremonies.Life.Describe(held)
	return list, err
}

func (s *Server) apply(e life.Event) typed[protocol.SessionRequest, protocol.AuthenticatorList] {
	return func(ctx context.Context, c call, body protocol.SessionRequest) (none protocol.AuthenticatorList, err error) {
		if err := s.as(ctx, c, body, func(l *life.Service, by life.Actor) error { return l.Apply(ctx, by, c.id, c.authenticator, e) }); err != nil {
			return none, err
		}
		return s.authenticators(ctx, c, noBody{})
	}
}

func (s *Server) rename(ctx context.Context, c call, body protocol.RenameRequest) (none protocol.AuthenticatorList, err error) {
	if err := s.as(ctx, c, body.SessionRequest, func(l *life.Service, by life.Actor) error {
		return l.Rename(ctx, by, c.id, c.authenticator, body.Name)
	}); err != nil {
		return none, err
	}
	return s.authenticators(ctx, c, noBody{})
}

// invite also resets the authenticator that the path names, if any.
func (s *Server) invite(ctx context.Context, c call, body protocol.InvitationRequest) (reply protocol.Invitation, err error) {
	err = s.as(ctx, c, body.SessionRequest, func(l *life.Service, by life.Actor) (err error) {
		reply.Ticket, err = l.Invite(ctx, by, c.id, c.authenticator, body.IAL)
		return err
	})
	reply.URL = life.LinkTo(s.Ceremonies.Party.Origins[0], reply.Ticket)
	return reply, err
}

func (s *Server) changeUser(change func(*life.Service, context.Context, life.Actor, string) error) typed[protocol.SessionRequest, protocol.User] {
	return func(ctx context.Context, c call, body protocol.SessionRequest) (none protocol.User, err error) {
		if err := s.as(ctx, c, body, func(l *life.Service, by life.Actor) error { return change(l, ctx, by, c.id) }); err != nil {
			return none, err
		}
		return s.Users.ByID(ctx, c.id)
	}
}

func (s *Server) correctUser(ctx context.Context, c call, body protocol.CorrectionRequest) (none protocol.User, err error) {
	user, err := s.Users.ByID(ctx, c.id)
	if err != nil {
		return none, err
	}
	to := protocol.UserRequest{Username: user.Username, Email: user.Email, Name: user.Name}
	if body.Name != nil {
		to.Name = *body.Name
	}
	if body.Username != nil {
		to.Username = *body.Username
	}
	if body.Email != nil {
		to.Email = *body.Email
	}
	if err := s.as(ctx, c, body.SessionRequest, func(l *life.Service, by life.Actor) error { return l.Correct(ctx, by, c.id, to) }); err != nil {
		return none, err
	}
	return s.Users.ByID(ctx, c.id)
}
