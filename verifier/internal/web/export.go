package web

import (
	"encoding/json"
	"errors"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

const exportChunk = 1000

type exportedEvent struct {
	At              time.Time     `json:"at"`
	Action          store.Action  `json:"action"`
	Outcome         protocol.Code `json:"outcome"`
	AuthenticatorID string        `json:"authenticatorId,omitempty"`
}

// export gives the owner their data. It holds no secret.
func (s *Site) export(v *visit) error {
	rows, _, err := s.ownAuthenticators(v)
	if err != nil {
		return err
	}
	authenticators := make([]protocol.Authenticator, len(rows))
	for i, row := range rows {
		authenticators[i] = row.Authenticator
	}
	keys, err := s.Ceremonies.Credentials(v.ctx, v.user.ID)
	if err != nil {
		return err
	}
	sessions, err := s.ownSessions(v)
	if err != nil {
		return err
	}
	factors, err := s.Factors.Status(v.ctx, v.user.ID)
	if err != nil {
		return err
	}
	roles, err1 := s.Roles.Assigned(v.ctx, v.user.ID)
	attributes, err2 := s.Roles.AllAttributes(v.ctx, v.user.ID)
	decisions, err3 := s.Decisions.Of(v.ctx, v.user.ID)
	tags, err4 := s.Tags.List(v.ctx, v.user.ID)
	if err := errors.Join(err1, err2, err3, err4); err != nil {
		return err
	}
	for i := range decisions {
		decisions[i].Reasons = nil // they would teach an intruder the thresholds
	}
	var events []exportedEvent
	for filter := (store.EventFilter{UserID: v.user.ID, Limit: exportChunk}); ; {
		found, err := s.Store.SearchEvents(v.ctx, filter)
		if err != nil {
			return err
		}
		for _, e := range found.Events {
			events = append(events, exportedEvent{e.At, e.Action, e.Outcome, e.CredentialID})
		}
		if filter.Cursor = found.Next; found.Next == "" {
			break
		}
	}
	v.w.Header().Set("Content-Type", "application/json")
	v.w.Header().Set("Content-Disposition", `attachment; filename="my-account.json"`)
	out := json.NewEncoder(v.w)
	out.SetIndent("", "  ")
	return out.Encode(map[string]any{
		"version": 1, "exportedAt": s.Now(), "user": v.user, "authenticators": authenticators,
		"keys": keys.Credentials, "factors": factors, "sessions": sessions, "events": events,
		"roles": roles, "attributes": attributes, "decisions": decisions, "deviceTags": tags.Tags,
	})
}
