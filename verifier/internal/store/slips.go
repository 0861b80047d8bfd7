package store

import (
	"context"
	"time"
)

// Slip is a short-lived value, found by the hash of a secret.
type Slip struct {
	ID        string
	Sealed    []byte
	ExpiresAt time.Time
}

// AddSlip returns [ErrExists] if a live slip has the ID.
func (t *Tx) AddSlip(ctx context.Context, s Slip, now time.Time) error {
	return t.change(ctx, ErrExists, `INSERT INTO slips (id, sealed_value, expires_at) VALUES ($1, $2, $3)
		ON CONFLICT (id) DO UPDATE SET sealed_value = $2, expires_at = $3 WHERE slips.expires_at <= $4`, s.ID, s.Sealed, s.ExpiresAt.UnixMicro(), now.UnixMicro())
}

// Slip returns a live slip's value.
func (r reader) Slip(ctx context.Context, id string, now time.Time) ([]byte, error) {
	return one(ctx, r, scalar[[]byte], `SELECT sealed_value FROM slips WHERE id = $1 AND expires_at > $2`, id, now.UnixMicro())
}

// TakeSlip removes a live slip and returns its value. Of two that race, one gets [ErrNotFound].
func (t *Tx) TakeSlip(ctx context.Context, id string, now time.Time) ([]byte, error) {
	return one(ctx, t.reader, scalar[[]byte], `DELETE FROM slips WHERE id = $1 AND expires_at > $2 RETURNING sealed_value`, id, now.UnixMicro())
}
