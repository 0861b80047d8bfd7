// Package slip keeps short-lived values that a secret redeems once, such as a
// sign-up that awaits its code. The database holds only the secret's keyed hash.
package slip

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"time"

	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/store"
)

const sealedField = "slips.value"

// Box holds the slips. A purpose keeps one kind from being redeemed as another.
type Box struct {
	Ring  *seal.Ring
	Index seal.Index
	Now   func() time.Time
}

// NewSecret returns 260 random bits.
func NewSecret() string { return rand.Text() + rand.Text() }

func (b *Box) id(purpose, secret string) string {
	return hex.EncodeToString(b.Index.Of("slips."+purpose, secret))
}

// Put returns [store.ErrExists] if the secret has a live slip.
func (b *Box) Put(ctx context.Context, tx *store.Tx, purpose, secret string, value any, until time.Time) (err error) {
	row := store.Slip{ID: b.id(purpose, secret), ExpiresAt: until}
	if row.Sealed, err = b.Ring.SealJSON(sealedField, row.ID, value); err != nil {
		return err
	}
	return tx.AddSlip(ctx, row, b.Now())
}

// Take spends a slip, or returns [store.ErrNotFound].
func (b *Box) Take(ctx context.Context, tx *store.Tx, purpose, secret string, into any) error {
	id := b.id(purpose, secret)
	sealed, err := tx.TakeSlip(ctx, id, b.Now())
	if err != nil {
		return err
	}
	return b.Ring.OpenJSON(sealedField, id, sealed, into)
}

// A Reader is the store, or a transaction of it.
type Reader interface {
	Slip(ctx context.Context, id string, now time.Time) ([]byte, error)
}

// Peek is [Box.Take] that spends nothing.
func (b *Box) Peek(ctx context.Context, from Reader, purpose, secret string, into any) error {
	id := b.id(purpose, secret)
	sealed, err := from.Slip(ctx, id, b.Now())
	if err != nil {
		return err
	}
	return b.Ring.OpenJSON(sealedField, id, sealed, into)
}
