package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
)

// Snapshot runs do on the database as it was at one moment. It cannot write,
// and holds up no writer.
func (s *Store) Snapshot(ctx context.Context, do func(*Tx) error) error {
	tx, err := s.reads.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true})
	if err != nil {
		return fmt.Errorf("begin a snapshot: %w", err)
	}
	defer func() { _ = tx.Rollback() }()
	return do(s.transaction(standard{tx}))
}

// SchemaVersion returns the number of the database's last migration.
func (r reader) SchemaVersion(ctx context.Context) (int64, error) {
	return one(ctx, r, scalar[int64], `SELECT MAX(version_id) FROM `+versionTable)
}

// Sequence returns the last number that a table gave to a row, or 0.
func (t *Tx) Sequence(ctx context.Context, table Table) (int64, error) {
	i := slices.IndexFunc(table.Columns, func(c Column) bool { return c.sequence })
	switch {
	case i < 0:
		return 0, nil
	case t.onPostgres():
		return one(ctx, t.reader, scalar[int64], `SELECT COALESCE(pg_sequence_last_value(pg_get_serial_sequence(quote_ident($1), $2)), 0)`, table.Name, table.Columns[i].Name)
	}
	return one(ctx, t.reader, scalar[int64], `SELECT COALESCE(MAX(seq), 0) FROM sqlite_sequence WHERE name = $1`, table.Name)
}

// EachRow streams a table. Values are the same on both engines: nil, int64
// (for booleans too), float64, string or []byte.
func (t *Tx) EachRow(ctx context.Context, table Table, do func(row []any) error) error {
	return t.eachRow(ctx, len(table.Columns), do, `SELECT `+quoted(table.Names()...)+` FROM `+quoted(table.Name))
}

func (r reader) eachRow(ctx context.Context, width int, do func(row []any) error, query string, args ...any) error {
	return r.db.run(ctx, &statement{text: query, args: args, row: func(_ int, from scanner) error {
		row, targets := make([]any, width), make([]any, width)
		for i := range row {
			targets[i] = &row[i]
		}
		err := from.Scan(targets...)
		for i := 0; i < width && err == nil; i++ {
			row[i], err = portable(row[i])
		}
		if err != nil {
			return err
		}
		return do(row)
	}})
}

func portable(value any) (any, error) {
	switch v := value.(type) {
	case nil, int64, float64, string:
		return v, nil
	case []byte:
		return append([]byte{}, v...), nil // a nil slice would come back as NULL
	case bool:
		if v {
			return int64(1), nil
		}
		return int64(0), nil
	}
	return nil, errors.New("a column has a type that only one engine knows")
}
