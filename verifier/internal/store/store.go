// Package store keeps the verifier's state in SQLite or PostgreSQL. Both
// engines run the same queries. It decides nothing and sees no plaintext name.
package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"example.com/keybridge/protocol"
)

// Errors that callers tell apart.
var (
	ErrNotFound = errors.New("no such row")
	ErrExists   = errors.New("the row exists")
)

// Store is an open database with a current schema. Reads go straight to it;
// every write goes through [Store.Write].
type Store struct {
	reader
	reads, writes *sql.DB
	// group is SQLite's writer, and nil for PostgreSQL.
	group *groupWriter
	// aside is connections that no transaction uses.
	aside *sql.DB
	// additions is PostgreSQL's lane for a write of one statement.
	additions *lane
	// releaseLane gives back the connection of SQLite's lane.
	releaseLane func()
	// forUpdate locks the rows of a SELECT. It is empty for SQLite, where a
	// transaction holds the whole database.
	forUpdate string
	signEvent func(id string, e Event) []byte
}

// Tx is a transaction that may write.
type Tx struct {
	reader
	forUpdate string
	signEvent func(id string, e Event) []byte
}

// reader holds the queries that work both in and out of a transaction.
type reader struct {
	db connection
	// lookups is the lane for reads, and nil in a transaction.
	lookups *lane
}

// brief is the reader for a query that reads a few rows by an index, at every sign-in.
func (r reader) brief() reader {
	if r.lookups != nil {
		return reader{db: r.lookups}
	}
	return r
}

// Close closes the database.
func (s *Store) Close() (err error) {
	if s.group != nil {
		err = s.group.close()
	}
	if s.releaseLane != nil {
		s.releaseLane()
	}
	return errors.Join(err, s.reads.Close(), s.writes.Close(), s.aside.Close())
}

// Write runs do in one transaction, which is durable when Write returns nil
// and has no effect when do fails.
func (s *Store) Write(ctx context.Context, do func(*Tx) error) error {
	in := func(c connection) error { return do(s.transaction(c)) }
	if s.group != nil {
		return s.group.write(ctx, in)
	}
	return inPipeline(ctx, s.writes, in)
}

func (s *Store) transaction(c connection) *Tx { return &Tx{reader{db: c}, s.forUpdate, s.signEvent} }

// add makes one statement durable.
func (s *Store) add(ctx context.Context, query string, args ...any) error {
	if s.additions != nil {
		return s.additions.run(ctx, &statement{text: query, args: args})
	}
	return s.Write(ctx, func(tx *Tx) error { return tx.exec(ctx, query, args...) })
}

// alone runs a transaction with a commit of its own.
func (s *Store) alone(ctx context.Context, do func(*sql.Tx, *Tx) error) error {
	tx, err := s.writes.BeginTx(ctx, nil)
	if err != nil {
		return fmt.Errorf("begin a transaction: %w", err)
	}
	defer func() { _ = tx.Rollback() }()
	if err := do(tx, s.transaction(standard{tx})); err != nil {
		return err
	}
	return tx.Commit()
}

// Decide is [Store.Write], but a refusal (a *protocol.Problem) is committed too,
// since what led to it must stay: a failed guess counted, an old session ended.
func (s *Store) Decide(ctx context.Context, do func(*Tx) error) (verdict error) {
	err := s.Write(ctx, func(tx *Tx) error {
		if verdict = do(tx); protocol.CodeOf(verdict) != "" {
			return nil
		}
		return verdict
	})
	return cmp.Or(err, verdict)
}

func (t *Tx) exec(ctx context.Context, query string, args ...any) error {
	return t.db.run(ctx, &statement{text: query, args: args})
}

// count runs a statement and returns how many rows it changed.
func (t *Tx) count(ctx context.Context, query string, args ...any) (int64, error) {
	s := &statement{text: query, args: args}
	err := t.db.run(ctx, s)
	return s.changed, err
}

// change runs a statement and returns ifNone when it changed no row.
func (t *Tx) change(ctx context.Context, ifNone error, query string, args ...any) error {
	if n, err := t.count(ctx, query, args...); err != nil || n > 0 {
		return err
	}
	return ifNone
}

// all runs a query. fields gives the scan targets of one row.
func all[T any](ctx context.Context, r reader, fields func(*T) []any, query string, args ...any) (found []T, _ error) {
	if err := r.db.run(ctx, collect(&found, fields, query, args...)); err != nil {
		return nil, err
	}
	return found, nil
}

// collect returns a statement that, when it is run, puts its rows in found.
func collect[T any](found *[]T, fields func(*T) []any, query string, args ...any) *statement {
	return &statement{text: query, args: args, row: func(n int, from scanner) error {
		*found = append((*found)[:n], *new(T))
		return from.Scan(fields(&(*found)[n])...)
	}}
}

// one is [all] for a single row; without one it returns [ErrNotFound].
func one[T any](ctx context.Context, r reader, fields func(*T) []any, query string, args ...any) (row T, err error) {
	found, err := all(ctx, r, fields, query, args...)
	if err != nil {
		return row, err
	}
	if len(found) == 0 {
		return row, ErrNotFound
	}
	return found[0], nil
}

// scalar is the fields function of a row with one column.
func scalar[T any](value *T) []any { return []any{value} }

// micros scans a stored time. NULL is the zero time.
type micros struct{ to *time.Time }

func (m micros) Scan(src any) error {
	var n sql.NullInt64
	err := n.Scan(src)
	if n.Valid {
		*m.to = time.UnixMicro(n.Int64).UTC()
	}
	return err
}

// orNull stores an absent ID as NULL.
func orNull(id string) sql.NullString { return sql.NullString{String: id, Valid: id != ""} }
