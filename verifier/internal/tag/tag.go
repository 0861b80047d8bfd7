// Package tag keeps device tags: TPM keys that say "same machine" and never count as a sign-in.
package tag

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/ceremony"
	"example.com/keybridge/verifier/internal/history"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

// Service enrols and checks tags.
type Service struct {
	Store      *store.Store
	Life       *life.Service
	History    *history.Service
	Ceremonies *ceremony.Service
	Now        func() time.Time
}

// List returns a user's tags.
func (s *Service) List(ctx context.Context, userID string) (list protocol.DeviceTagList, err error) {
	user, err := s.Life.Users.ByID(ctx, userID)
	if err != nil {
		return list, err
	}
	held, err := s.Store.DeviceTags(ctx, user.ID)
	list.Tags = make([]protocol.DeviceTag, len(held))
	for i, t := range held {
		list.Tags[i] = describe(t)
	}
	return list, err
}

// Remove forgets a tag. That only takes trust away, so it asks nothing of by,
// who is named in the audit log.
func (s *Service) Remove(ctx context.Context, by life.Actor, userID, tagID string) error {
	if uuid.Validate(tagID) != nil {
		return errNoSuchTag
	}
	return s.Store.Write(ctx, func(tx *store.Tx) error {
		user, err := s.Life.Users.Lock(ctx, tx, userID)
		if err != nil {
			return err
		}
		return s.forget(ctx, tx, user, tagID, store.Event{ClientID: by.ClientID, Detail: by.String()}, "One of your computers is no longer recognised.")
	})
}

// forget removes a locked user's tag, completes and appends event, and tells the owner.
func (s *Service) forget(ctx context.Context, tx *store.Tx, user protocol.User, tagID string, event store.Event, notice string) error {
	if err := tx.RemoveDeviceTag(ctx, user.ID, tagID); errors.Is(err, store.ErrNotFound) {
		return errNoSuchTag
	} else if err != nil {
		return err
	}
	event.At, event.Action, event.Outcome, event.UserID = s.Now(), store.TagRemoval, store.OK, user.ID
	event.Detail += " tag=" + tagID
	if err := tx.Audit(ctx, event); err != nil {
		return err
	}
	return s.Life.Notify(ctx, tx, user, notice)
}

func describe(t store.DeviceTag) protocol.DeviceTag {
	return protocol.DeviceTag{ID: t.ID, CreatedAt: t.CreatedAt, LastUsedAt: t.LastUsedAt}
}

var (
	errNoSuchTag = &protocol.Problem{Code: protocol.CodeNotFound,
		Detail: "The user has no such device tag.", Hint: "List the user's tags for their IDs."}
	errNoTags = &protocol.Problem{Code: protocol.CodeNotEnrolled,
		Detail: "The user has no device tag.", Hint: "Go on as on an unknown computer. A tag can be enrolled after signing in."}
	errWeakSession = &protocol.Problem{Code: protocol.CodeStepUpRequired,
		Detail: "A device tag takes a sign-in at AAL2 within the last ten minutes.", Hint: `Have the user sign in again with a second factor, and send that "session".`}
	errTooMany = &protocol.Problem{Code: protocol.CodeWrongState,
		Detail: fmt.Sprintf("The user already has %d device tags.", maxTags), Hint: "Remove one that is no longer used."}
	errEnrolled = &protocol.Problem{Code: protocol.CodeCredentialExists,
		Detail: "This device tag is already enrolled.", Hint: "Go on using it."}
	errCloned = &protocol.Problem{Code: protocol.CodeCloneDetected,
		Detail: "The device tag's counter did not advance, so the tag was removed.", Hint: "Go on as on an unknown computer, and enrol it again after signing in."}
)
