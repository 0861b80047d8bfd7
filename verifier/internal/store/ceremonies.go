package store

import (
	"context"
	"errors"
	"time"

	"example.com/keybridge/protocol"
)

// ErrSpent means that a ceremony's challenge has been used.
var ErrSpent = errors.New("the challenge is spent")

// Ceremony is a challenge and what it is bound to.
type Ceremony struct {
	ID       string
	Purpose  Action
	ClientID string
	// UserID is empty for a discoverable sign-in.
	UserID               string
	Challenge            []byte
	UserVerification     protocol.Requirement
	CreatedAt, ExpiresAt time.Time
	// SealedTransaction is set for a signature, and SealedGrant for a registration.
	SealedTransaction, SealedGrant []byte
}

// AddCeremony stores a new ceremony, durably.
func (s *Store) AddCeremony(ctx context.Context, c Ceremony) error {
	return s.add(ctx, `INSERT INTO ceremonies (id, purpose, client_id, user_id, challenge, user_verification, created_at, expires_at, sealed_transaction, sealed_grant)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)`,
		c.ID, c.Purpose, c.ClientID, orNull(c.UserID), c.Challenge, c.UserVerification, c.CreatedAt.UnixMicro(), c.ExpiresAt.UnixMicro(), c.SealedTransaction, c.SealedGrant)
}

// Ceremony returns a ceremony, spent or not, but only to its own purpose and client.
func (r reader) Ceremony(ctx context.Context, id string, purpose Action, clientID string) (Ceremony, error) {
	fields := func(c *Ceremony) []any {
		return []any{&c.ID, &c.Purpose, &c.ClientID, &c.UserID, &c.Challenge, &c.UserVerification, micros{&c.CreatedAt}, micros{&c.ExpiresAt}, &c.SealedTransaction, &c.SealedGrant}
	}
	return one(ctx, r.brief(), fields, `SELECT id, purpose, client_id, COALESCE(user_id, ''), challenge, user_verification, created_at, expires_at, sealed_transaction, sealed_grant
		FROM ceremonies WHERE id = $1 AND purpose = $2 AND client_id = $3`, id, purpose, clientID)
}

// OpenCeremonies counts those of a client that can still be finished.
func (r reader) OpenCeremonies(ctx context.Context, clientID string, now time.Time) (int, error) {
	return one(ctx, r, scalar[int], `SELECT COUNT(*) FROM ceremonies WHERE expires_at > $1 AND client_id = $2 AND spent_at IS NULL`, now.UnixMicro(), clientID)
}

// Spend succeeds for one transaction per ceremony. All others get [ErrSpent].
func (t *Tx) Spend(ctx context.Context, id string, now time.Time) error {
	return t.change(ctx, ErrSpent, `UPDATE ceremonies SET spent_at = $1 WHERE id = $2 AND spent_at IS NULL`, now.UnixMicro(), id)
}

// Sweep deletes the ceremonies, signatures, tickets and slips that expired before a time,
// few enough in each transaction that sign-ins do not wait long for it.
func (s *Store) Sweep(ctx context.Context, before time.Time) error {
	for _, table := range []string{"signatures", "ceremonies", "tickets", "slips"} {
		for more := true; more; {
			through, err := one(ctx, s.reader, scalar[int64], `SELECT expires_at FROM `+table+` WHERE expires_at < $1 ORDER BY expires_at LIMIT 1 OFFSET 1000`, before.UnixMicro())
			if more = err == nil; errors.Is(err, ErrNotFound) {
				through = before.UnixMicro() - 1
			} else if err != nil {
				return err
			}
			if err := s.Write(ctx, func(tx *Tx) error { return tx.exec(ctx, `DELETE FROM `+table+` WHERE expires_at <= $1`, through) }); err != nil {
				return err
			}
		}
	}
	return nil
}
