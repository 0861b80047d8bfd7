package store

import (
	"context"
	"database/sql"
)

// A statement is SQL with its arguments, and what came of it.
type statement struct {
	text string
	args []any
	// row, if set, reads each row of the result. n begins again at 0 if the statement is sent again.
	row     func(n int, from scanner) error
	changed int64
}

type scanner interface{ Scan(into ...any) error }

// A connection is a pool, or a transaction.
type connection interface {
	run(ctx context.Context, s *statement) error
}

type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	PrepareContext(ctx context.Context, query string) (*sql.Stmt, error)
}

// standard is a connection of database/sql.
type standard struct{ querier }

func (c standard) run(ctx context.Context, s *statement) error {
	if s.row == nil {
		result, err := c.ExecContext(ctx, s.text, s.args...)
		if err == nil {
			s.changed, err = result.RowsAffected()
		}
		return err
	}
	rows, err := c.QueryContext(ctx, s.text, s.args...) //nolint:rowserrcheck // read does
	if err != nil {
		return err
	}
	defer rows.Close()
	return s.read(rows)
}

func (s *statement) read(rows interface {
	scanner
	Next() bool
	Err() error
},
) error {
	for n := 0; s.row != nil && rows.Next(); n++ {
		if err := s.row(n, rows); err != nil {
			return err
		}
	}
	return rows.Err()
}
