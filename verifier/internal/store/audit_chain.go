package store

import (
	"context"
	"database/sql"
	"slices"
	"time"
)

// SealBatch is small because on SQLite sign-ins wait for the sealer's transaction.
const SealBatch = 200

// Entry is an event as it is stored.
type Entry struct {
	Event
	// ID is random, and MAC authenticates it with the event.
	ID  string
	MAC []byte
	// Position counts from 1. It is 0, and Link is empty, outside the chain.
	Position int64
	Link     []byte
	// row finds the entry again. Nothing that is authenticated depends on it.
	row int64
}

const entryColumns = `occurred_at, action, outcome, COALESCE(client_id, ''), COALESCE(user_id, ''), COALESCE(credential_id, ''),
	COALESCE(ceremony_id, ''), detail, id, mac, COALESCE(position, 0), link, seq`

func entryFields(e *Entry) []any {
	return []any{micros{&e.At}, &e.Action, &e.Outcome, &e.ClientID, &e.UserID, &e.CredentialID, &e.CeremonyID, &e.Detail, &e.ID, &e.MAC, &e.Position, &e.Link, &e.row}
}

// ChainMark is a place in the audit chain.
type ChainMark struct {
	Position int64
	Link     []byte
}

// ChainHead holds both ends of the audit chain.
type ChainHead struct {
	// Base is the last pruned event and Last the last sealed one.
	Base, Last ChainMark
	// Horizon is the latest time of a pruned event.
	Horizon time.Time
	MAC     []byte
}

// ChainView reads the audit log as it was at one moment, and blocks no writer.
type ChainView struct{ reader }

// ViewChain runs do on a view.
func (s *Store) ViewChain(ctx context.Context, do func(ChainView) error) error {
	tx, err := s.reads.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true})
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	return do(ChainView{reader{db: standard{tx}}})
}

func (r reader) chainHead(ctx context.Context, lock string) (ChainHead, error) {
	return one(ctx, r, func(h *ChainHead) []any {
		return []any{&h.Base.Position, &h.Base.Link, &h.Last.Position, &h.Last.Link, micros{&h.Horizon}, &h.MAC}
	}, `SELECT base_position, base_link, last_position, last_link, horizon, mac FROM audit_head`+lock)
}

// ChainHead returns [ErrNotFound] if the head is gone.
func (r reader) ChainHead(ctx context.Context) (ChainHead, error) { return r.chainHead(ctx, "") }

// LockChainHead makes other sealers wait. [Tx.Audit] never asks for this lock.
func (t *Tx) LockChainHead(ctx context.Context) (ChainHead, error) {
	return t.chainHead(ctx, t.forUpdate)
}

// PutChainHead stores the head.
func (t *Tx) PutChainHead(ctx context.Context, h ChainHead) error {
	return t.exec(ctx, `INSERT INTO audit_head (only_row, base_position, base_link, last_position, last_link, horizon, mac)
		VALUES (1, $1, $2, $3, $4, $5, $6) ON CONFLICT (only_row) DO UPDATE
		SET base_position = $1, base_link = $2, last_position = $3, last_link = $4, horizon = $5, mac = $6`,
		h.Base.Position, h.Base.Link, h.Last.Position, h.Last.Link, h.Horizon.UnixMicro(), h.MAC)
}

// Unsealed returns the events that wait for a position, oldest first.
func (r reader) Unsealed(ctx context.Context, limit int) ([]Entry, error) {
	return all(ctx, r, entryFields, `SELECT `+entryColumns+` FROM audit_events WHERE position IS NULL ORDER BY audit_events.position, seq LIMIT $1`, limit)
}

// Sealed returns the events that follow a position.
func (r reader) Sealed(ctx context.Context, after int64, limit int) ([]Entry, error) {
	return all(ctx, r, entryFields, `SELECT `+entryColumns+` FROM audit_events WHERE position > $1 ORDER BY position, seq LIMIT $2`, after, limit)
}

// EachSealed streams the events that follow a position.
func (v ChainView) EachSealed(ctx context.Context, after int64, visit func(Entry) error) error {
	return v.eachEntry(ctx, visit, `position > $1 ORDER BY position, seq`, after)
}

// EachOutside streams the events that are unsealed, or else the rejected ones.
func (v ChainView) EachOutside(ctx context.Context, unsealed bool, visit func(Entry) error) error {
	if unsealed {
		return v.eachEntry(ctx, visit, `position IS NULL`)
	}
	return v.eachEntry(ctx, visit, `position <= 0`)
}

func (v ChainView) eachEntry(ctx context.Context, visit func(Entry) error, where string, args ...any) error {
	return v.db.run(ctx, &statement{text: `SELECT ` + entryColumns + ` FROM audit_events WHERE ` + where, args: args, row: func(_ int, from scanner) error {
		var e Entry
		if err := from.Scan(entryFields(&e)...); err != nil {
			return err
		}
		return visit(e)
	}})
}

// Repeats returns positions whose event is also at an earlier one.
func (v ChainView) Repeats(ctx context.Context, limit int) ([]int64, error) {
	return all(ctx, v.reader, scalar[int64], `SELECT MAX(position) FROM audit_events WHERE position > 0
		GROUP BY occurred_at, id HAVING COUNT(*) > 1 AND MIN(position) < MAX(position) ORDER BY 1 LIMIT $1`, limit)
}

// An EventKey is the same for an event and its copies.
type EventKey struct {
	At int64
	ID string
}

// Key returns the entry's.
func (e Entry) Key() EventKey { return EventKey{e.At.UnixMicro(), e.ID} }

// Chained returns a set with those of some entries that the chain has already. Their number is bounded by [SealBatch].
func (t *Tx) Chained(ctx context.Context, entries []Entry) (map[EventKey]bool, error) {
	query, args := t.sealedAt(entries)
	keys, err := all(ctx, t.reader, func(k *EventKey) []any { return []any{&k.At, &k.ID} }, query, args...)
	chained := map[EventKey]bool{}
	for _, key := range keys {
		chained[key] = true
	}
	return chained, err
}

// sealedAt is a query for the keys of the sealed events that share a time with one of entries.
func (t *Tx) sealedAt(entries []Entry) (query string, args []any) {
	if t.onPostgres() {
		times := make([]int64, len(entries))
		for i, e := range entries {
			times[i] = e.At.UnixMicro()
		}
		// One ordered look-up each. With IN, a plan made while the log was small reads all of it.
		return `SELECT at, id FROM unnest(CAST($1 AS BIGINT[])) AS at,
			LATERAL (SELECT id FROM audit_events WHERE position > 0 AND occurred_at = at ORDER BY id) AS sealed`, []any{times}
	}
	args = slices.Repeat([]any{int64(0)}, SealBatch) // always as many, so that it is one prepared statement
	for i, e := range entries {
		args[i] = e.At.UnixMicro()
	}
	return `SELECT occurred_at, id FROM audit_events WHERE position > 0 AND occurred_at IN ` + tuples(1, SealBatch, false), args
}

// Place stores an entry's ID, MAC, position and link.
func (t *Tx) Place(ctx context.Context, e Entry) error {
	return t.later(ctx, `UPDATE audit_events SET id = $1, mac = $2, position = $3, link = $4 WHERE seq = $5`, e.ID, e.MAC, e.Position, e.Link, e.row)
}

// Reject keeps an entry out of the chain, as evidence.
func (t *Tx) Reject(ctx context.Context, e Entry) error {
	return t.exec(ctx, `UPDATE audit_events SET position = 0 WHERE seq = $1`, e.row)
}

// DeleteSealed removes the events after one position, up to and with another,
// and returns how many there were.
func (t *Tx) DeleteSealed(ctx context.Context, after, through int64) (int64, error) {
	return t.count(ctx, `DELETE FROM audit_events WHERE position > $1 AND position <= $2`, after, through)
}

// SignEventsWith sets what gives new events their MAC. Call it before the store is shared.
func (s *Store) SignEventsWith(sign func(id string, e Event) []byte) { s.signEvent = sign }
