package tag

import (
	"cmp"
	"context"
	"errors"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/ceremony"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/response"
	"example.com/keybridge/verifier/internal/store"
)

// BeginCheck asks whether this is one of a user's computers. It needs no sign-in.
func (s *Service) BeginCheck(ctx context.Context, client store.Client, username string) (none protocol.Authentication, err error) {
	user, err := life.Active(s.Life.Users.ByUsername(ctx, username))
	if err != nil {
		return none, err
	}
	held, err := s.Store.DeviceTags(ctx, user.ID)
	if err != nil {
		return none, err
	}
	if len(held) == 0 {
		return none, errNoTags
	}
	return s.Ceremonies.BeginTagCheck(ctx, client, user.ID, held)
}

// FinishCheck trades a tag's answer for a proof that [Service.Proves] accepts.
func (s *Service) FinishCheck(ctx context.Context, client store.Client, id string, r protocol.AuthenticationResponse) (none protocol.TagProof, err error) {
	var used store.DeviceTag
	err = s.Ceremonies.FinishTagCheck(ctx, client, id, r, func(tx *store.Tx, answered store.DeviceTag) error {
		used = answered
		return s.advance(ctx, tx, client, answered)
	})
	if err != nil {
		return none, err
	}
	return s.prove(client.ID, used)
}

// advance applies the counter rule. Where a credential would be suspended, a tag
// is removed: enrolling it again is all that a reinstatement would be.
func (s *Service) advance(ctx context.Context, tx *store.Tx, client store.Client, answered store.DeviceTag) error {
	user, err := s.Life.LockActive(ctx, tx, answered.UserID)
	if err != nil {
		return err
	}
	stored, err := tx.DeviceTag(ctx, user.ID, answered.ID)
	if errors.Is(err, store.ErrNotFound) {
		return ceremony.ErrTagUnknown
	} else if err != nil {
		return err
	}
	if _, cloned := response.CheckCounter(stored.Counter, answered.Counter); cloned != nil {
		const notice = "One of your computers answered out of order, as after a restore from a backup, and is no longer recognised."
		return cmp.Or(s.forget(ctx, tx, user, stored.ID, store.Event{ClientID: client.ID, Detail: "by=system"}, notice), error(errCloned))
	}
	return tx.RecordTagUse(ctx, answered)
}
