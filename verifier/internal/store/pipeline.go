package store

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
)

// On PostgreSQL a round trip costs several times what a small statement does, so statements travel together.

const maxHeld = 256

// borrow lends do one of the pool's connections, as the driver's own type.
func borrow(ctx context.Context, db *sql.DB, do func(*pgx.Conn) error) error {
	ctx, cancel := oneWait(ctx)
	conn, err := db.Conn(ctx)
	cancel()
	if err != nil {
		return fmt.Errorf("reach the database: %w", err)
	}
	defer conn.Close()
	return conn.Raw(func(raw any) error { return do(raw.(*stdlib.Conn).Conn()) })
}

// send runs statements in order, in one round trip. Outside a transaction they make one.
func send(ctx context.Context, conn *pgx.Conn, statements ...*statement) error {
	ctx, cancel := oneWait(ctx)
	defer cancel()
	var batch pgx.Batch
	for _, s := range statements {
		batch.Queue(s.text, s.args...).Query(func(rows pgx.Rows) error {
			err := s.read(rows)
			rows.Close()
			s.changed = rows.CommandTag().RowsAffected()
			return cmp.Or(err, rows.Err())
		})
	}
	return conn.SendBatch(ctx, &batch).Close()
}

// A pipeline is a transaction that holds statements back until a result is needed.
type pipeline struct {
	conn   *pgx.Conn
	held   []*statement
	failed error
}

func inPipeline(ctx context.Context, db *sql.DB, do func(connection) error) error {
	return borrow(ctx, db, func(conn *pgx.Conn) error {
		defer func() {
			if conn.PgConn().TxStatus() != 'I' && send(ctx, conn, &statement{text: "ROLLBACK"}) != nil {
				_ = conn.Close(ctx) // which rolls back too
			}
		}()
		p := &pipeline{conn: conn, held: []*statement{{text: "BEGIN"}}}
		if err := do(p); err != nil {
			return err
		}
		return p.run(ctx, &statement{text: "COMMIT"})
	})
}

func (p *pipeline) run(ctx context.Context, s *statement) error {
	if p.failed == nil {
		p.failed, p.held = send(ctx, p.conn, append(p.held, s)...), nil
	}
	return p.failed
}

// hold runs a statement now or before the next that is run. Its failure stops both, and the commit.
func (t *Tx) hold(ctx context.Context, s *statement) error {
	if p, ok := t.db.(*pipeline); ok && len(p.held) < maxHeld {
		p.held = append(p.held, s)
		return p.failed
	}
	return t.db.run(ctx, s)
}

// later is [Tx.exec] for a statement whose failure need only stop the commit.
func (t *Tx) later(ctx context.Context, query string, args ...any) error {
	return t.hold(ctx, &statement{text: query, args: args})
}
