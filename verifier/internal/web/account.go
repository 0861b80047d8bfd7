package web

import (
	"slices"
	"strings"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

const recentEvents = 10

// An ownAuthenticator is a row of the account page.
type ownAuthenticator struct {
	protocol.Authenticator
	Virtual bool
}

func (a ownAuthenticator) Allows(e string) bool { return life.Allows(a.State, life.Event(e)) }

func (s *Site) ownAuthenticators(v *visit) (rows []ownAuthenticator, held life.Holdings, err error) {
	if held, err = s.Store.Authenticators(v.ctx, v.user.ID); err != nil {
		return nil, nil, err
	}
	keys, err := s.Store.Credentials(v.ctx, v.user.ID)
	if err != nil {
		return nil, nil, err
	}
	described, err := s.Life.Describe(held)
	for _, a := range described {
		rows = append(rows, ownAuthenticator{a, slices.ContainsFunc(keys, func(c store.Credential) bool { return c.ID == a.ID && c.ClaimedVirtual })})
	}
	return rows, held, err
}

func (s *Site) ownSessions(v *visit) ([]protocol.Session, error) {
	live, err := s.Sessions.Of(v.ctx, v.user.ID)
	sessions := make([]protocol.Session, len(live))
	for i, one := range live {
		sessions[i] = one.Public()
	}
	return sessions, err
}

func (s *Site) accountPage(v *visit) error {
	rows, held, err := s.ownAuthenticators(v)
	if err != nil {
		return err
	}
	sessions, err := s.ownSessions(v)
	if err != nil {
		return err
	}
	recent, err := s.Store.SearchEvents(v.ctx, store.EventFilter{UserID: v.user.ID, Limit: recentEvents})
	if err != nil {
		return err
	}
	rules, err := s.Settings.Current(v.ctx)
	if err != nil {
		return err
	}
	tags, err := s.Tags.List(v.ctx, v.user.ID)
	if err != nil {
		return err
	}
	return v.render(page{Template: "account", Title: "My account", Wide: true, Data: map[string]any{
		"Authenticators": slices.DeleteFunc(rows, func(a ownAuthenticator) bool { return a.State == protocol.CredentialRevoked }),
		"NeedsSpare":     held.NeedsSpare(), "HasPassword": hasActive(held, protocol.MethodPassword), "CanText": rules.SMSWebhook != "",
		"Sessions": sessions, "Current": v.session.ID, "Events": recent.Events, "Tags": tags.Tags, "CanAsk": rules.Questions,
	}})
}

func (s *Site) authenticatorPage(v *visit) error {
	rows, held, err := s.ownAuthenticators(v)
	if err != nil {
		return err
	}
	at := slices.IndexFunc(rows, func(a ownAuthenticator) bool { return a.ID == v.r.PathValue("id") })
	if at < 0 {
		return refusal(protocol.CodeNotFound, "You have no such authenticator.", "Reload your account page.")
	}
	others := slices.Delete(held, at, at+1)
	last := !hasActive(others, protocol.MethodKey) && !hasActive(others, protocol.MethodPassword)
	return v.render(page{Template: "authenticator", Title: "Manage an authenticator", Data: map[string]any{"It": rows[at], "Last": last}})
}

var errUnconfirmed = refusal(codeWorded, "Nothing was changed.", "Tick the box to confirm.")

func (s *Site) changeAuthenticator(v *visit) (err error) {
	id, change := v.r.PathValue("id"), life.Event(v.r.PathValue("change"))
	v.back = "/account/authenticators/" + id
	switch {
	case change == "rename":
		err = s.Life.Rename(v.ctx, v.actor(), v.user.ID, id, v.field("name"))
	case change == life.Revoke && v.field("sure") == "":
		err = errUnconfirmed
	default:
		err = s.Life.Apply(v.ctx, v.actor(), v.user.ID, id, change)
	}
	if err != nil {
		return err
	}
	past := map[life.Event]string{"rename": "renamed", life.Suspend: "suspended", life.Reinstate: "reinstated", life.Revoke: "revoked"}
	return v.done("/account", "The authenticator was "+past[change]+".")
}

func (s *Site) endSession(v *visit) error {
	if err := s.Life.SignOut(v.ctx, v.actor(), v.user.ID, v.field("id")); err != nil {
		return err
	}
	return v.done("/account", "Signed out.")
}

func (s *Site) removeTag(v *visit) error {
	if err := s.Tags.Remove(v.ctx, v.actor(), v.user.ID, v.field("id")); err != nil {
		return err
	}
	return v.done("/account", "That computer is no longer recognised.")
}

func (s *Site) correct(v *visit) error {
	to := protocol.UserRequest{Username: v.field("username"), Email: strings.TrimSpace(v.field("email")), Name: strings.TrimSpace(v.field("name"))}
	if err := s.Life.Correct(v.ctx, v.actor(), v.user.ID, to); err != nil {
		return err
	}
	return v.done("/account", "Your data is saved.")
}

func (s *Site) closePage(v *visit) error {
	return v.render(page{Template: "close", Title: "Close my account"})
}

func (s *Site) closeAccount(v *visit) error {
	if v.field("sure") == "" {
		return errUnconfirmed
	}
	if err := s.Life.Close(v.ctx, v.actor(), v.user.ID); err != nil {
		return err
	}
	v.setSession("")
	return v.done("/signin", "Your account is closed.")
}
