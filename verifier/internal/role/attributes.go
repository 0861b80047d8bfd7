package role

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/policy"
	"example.com/keybridge/verifier/internal/store"
)

const (
	attributesField = "resource_attributes.values"
	maxEntities     = 6
	maxValue        = 256
)

// attributesID is what a row is sealed to, so it opens for no other user or resource.
func attributesID(userID, member string) string { return userID + "/" + member }

// attributes returns what one member keeps about a user, less what the policy has dropped.
func (s *Service) attributes(ctx context.Context, resource *policy.Resource, userID, member string) (own protocol.ResourceAttributes, err error) {
	id := attributesID(userID, member)
	sealed, err := s.Store.Attributes(ctx, id)
	if errors.Is(err, store.ErrNotFound) {
		return own, nil
	} else if err != nil {
		return own, err
	}
	err = s.Life.Ring.OpenJSON(attributesField, id, sealed, &own)
	maps.DeleteFunc(own.Attributes, func(name, _ string) bool { return !slices.Contains(resource.Attributes, name) })
	return own, err
}

// AllAttributes returns what each resource keeps about a user, for the user or an administrator.
func (s *Service) AllAttributes(ctx context.Context, userID string) (map[string]protocol.ResourceAttributes, error) {
	rows, err := s.Store.AttributesOf(ctx, userID)
	all := map[string]protocol.ResourceAttributes{}
	for _, row := range rows {
		var own protocol.ResourceAttributes
		err = errors.Join(err, s.Life.Ring.OpenJSON(attributesField, row.ID, row.Sealed, &own))
		all[strings.TrimPrefix(row.ID, attributesID(userID, ""))] = own
	}
	return all, err
}

// SetAttributes replaces what a resource keeps about a user. A rule may grant a role
// from them, so it is for administrators.
func (s *Service) SetAttributes(ctx context.Context, by life.Actor, userID string, r protocol.AttributesRequest) error {
	current, err := s.Policies.Current(ctx)
	if err != nil {
		return err
	}
	resource := current.Covering(r.Resource)
	if resource == nil {
		return errNoResource
	}
	change := life.Change{Action: store.AttributesSet, Detail: "resource=" + r.Resource, What: "Your details at " + r.Resource + " were changed"}
	return s.Life.Administer(ctx, by, userID, change, func(tx *store.Tx, user protocol.User) error { return s.put(ctx, tx, resource, user, r) })
}

// SetOwnAttributes is [Service.SetAttributes] for the resource's own client.
func (s *Service) SetOwnAttributes(ctx context.Context, client store.Client, userID string, r protocol.AttributesRequest) error {
	_, resource, err := s.ownResource(ctx, client, r.Resource)
	if err != nil {
		return err
	}
	return s.Store.Write(ctx, func(tx *store.Tx) error {
		user, err := s.Life.Users.Lock(ctx, tx, userID)
		if err != nil {
			return err
		}
		if err := s.put(ctx, tx, resource, user, r); err != nil {
			return err
		}
		return tx.Audit(ctx, store.Event{At: s.Now(), Action: store.AttributesSet, Outcome: store.OK, ClientID: client.ID, UserID: user.ID, Detail: "by=client resource=" + r.Resource})
	})
}

func (s *Service) put(ctx context.Context, tx *store.Tx, resource *policy.Resource, user protocol.User, r protocol.AttributesRequest) (err error) {
	if user.State == protocol.UserClosed {
		return life.ErrUserSuspended
	}
	maps.DeleteFunc(r.Attributes, func(_, value string) bool { return value == "" })
	if err := checkAttributes(resource, r.ResourceAttributes); err != nil {
		return err
	}
	row := store.Attributes{ID: attributesID(user.ID, r.Resource)}
	if len(r.Attributes)+len(r.Entities) > 0 {
		if row.Sealed, err = s.Life.Ring.SealJSON(attributesField, row.ID, r.ResourceAttributes); err != nil {
			return err
		}
	}
	return tx.PutAttributes(ctx, user.ID, row)
}

func checkAttributes(resource *policy.Resource, own protocol.ResourceAttributes) error {
	for name := range own.Attributes {
		if !slices.Contains(resource.Attributes, name) {
			return badRequest("The resource has no such attribute.", fmt.Sprintf("Its policy declares: %v.", resource.Attributes))
		}
	}
	if len(own.Entities) > maxEntities {
		return badRequest("There are too many entities.", fmt.Sprintf("Give at most %d.", maxEntities))
	}
	for _, value := range slices.AppendSeq(slices.Clone(own.Entities), maps.Values(own.Attributes)) {
		if value == "" || len(value) > maxValue || strings.ContainsFunc(value, func(r rune) bool { return !unicode.IsGraphic(r) || r == utf8.RuneError }) {
			return badRequest("A value is empty or too long, or holds a control character.", fmt.Sprintf("Give plain text of up to %d bytes.", maxValue))
		}
	}
	return nil
}
