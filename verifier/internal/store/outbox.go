package store

import (
	"context"
	"time"
)

// Destination is where letters go: a channel and, for all but mail and text messages, a client or partner.
type Destination struct{ Channel, ClientID string }

// Letter is a message in the outbox.
type Letter struct {
	ID string
	Destination
	Sealed                      []byte
	CreatedAt, ExpiresAt, DueAt time.Time
	// Attempts counts claims, and so tells one lease from the next.
	Attempts  int
	LastError string
}

const letterColumns = `id, channel, client_id, sealed_message, created_at, expires_at, due_at, attempts, last_error`

func (l *Letter) fields() []any {
	return []any{&l.ID, &l.Channel, &l.ClientID, &l.Sealed, micros{&l.CreatedAt}, micros{&l.ExpiresAt}, micros{&l.DueAt}, &l.Attempts, &l.LastError}
}

// AddLetter queues a message, due at once.
func (t *Tx) AddLetter(ctx context.Context, l Letter) error {
	return t.exec(ctx, `INSERT INTO outbox (`+letterColumns+`) VALUES ($1, $2, $3, $4, $5, $6, $5, 0, '')`,
		l.ID, l.Channel, l.ClientID, l.Sealed, l.CreatedAt.UnixMicro(), l.ExpiresAt.UnixMicro())
}

// DueDestinations returns those that have a letter due.
func (r reader) DueDestinations(ctx context.Context, now time.Time) ([]Destination, error) {
	fields := func(d *Destination) []any { return []any{&d.Channel, &d.ClientID} }
	return all(ctx, r, fields, `SELECT DISTINCT channel, client_id FROM outbox WHERE due_at <= $1`, now.UnixMicro())
}

// ClaimLetter leases a due letter, or returns [ErrNotFound]. First tries go
// before retries, and short-lived letters, such as codes, before the rest.
func (t *Tx) ClaimLetter(ctx context.Context, d Destination, now, until time.Time) (Letter, error) {
	lock := t.forUpdate
	if lock != "" {
		lock += " SKIP LOCKED"
	}
	return one(ctx, t.reader, (*Letter).fields, `UPDATE outbox SET due_at = $1, attempts = attempts + 1 WHERE id = (
		SELECT id FROM outbox WHERE channel = $2 AND client_id = $3 AND due_at <= $4 ORDER BY attempts, expires_at LIMIT 1`+lock+`)
		RETURNING `+letterColumns, until.UnixMicro(), d.Channel, d.ClientID, now.UnixMicro())
}

// PostponeLetter ends a lease, unless the letter has been claimed again since.
func (t *Tx) PostponeLetter(ctx context.Context, l Letter) error {
	return t.exec(ctx, `UPDATE outbox SET due_at = $1, last_error = $2 WHERE id = $3 AND attempts = $4`,
		l.DueAt.UnixMicro(), l.LastError, l.ID, l.Attempts)
}

// RemoveLetter removes a letter, if it is still there.
func (t *Tx) RemoveLetter(ctx context.Context, id string) error {
	return t.exec(ctx, `DELETE FROM outbox WHERE id = $1`, id)
}

// Letters returns the oldest letters.
func (r reader) Letters(ctx context.Context, limit int) ([]Letter, error) {
	return all(ctx, r, (*Letter).fields, `SELECT `+letterColumns+` FROM outbox ORDER BY created_at, id LIMIT $1`, limit)
}

// Backlog counts the letters that wait, and those of them whose last try failed.
type Backlog struct{ Waiting, Failing int }

// Backlog counts the outbox.
func (r reader) Backlog(ctx context.Context) (Backlog, error) {
	fields := func(b *Backlog) []any { return []any{&b.Waiting, &b.Failing} }
	return one(ctx, r, fields, `SELECT COUNT(*), COUNT(NULLIF(last_error, '')) FROM outbox`)
}

// Waiting is the letters of one destination.
type Waiting struct {
	Destination
	Count     int
	Oldest    time.Time
	LastError string
}

// WaitingByDestination sums up the outbox.
func (r reader) WaitingByDestination(ctx context.Context) ([]Waiting, error) {
	return all(ctx, r, func(w *Waiting) []any {
		return []any{&w.Channel, &w.ClientID, &w.Count, micros{&w.Oldest}, &w.LastError}
	},
		`SELECT channel, client_id, COUNT(*), MIN(created_at), MAX(last_error) FROM outbox GROUP BY channel, client_id ORDER BY channel, client_id`)
}

// DropMessagesExcept empties the outbox of all but one channel.
func (t *Tx) DropMessagesExcept(ctx context.Context, channel string) error {
	return t.exec(ctx, `DELETE FROM outbox WHERE channel <> $1`, channel)
}
