package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// A group takes no more members after this long, which bounds the wait of its first.
const groupTime = 10 * time.Millisecond

var errAbandoned = errors.New("the transaction was abandoned")

// groupWriter is SQLite's one writer. Transactions that wait for each other run one
// after another, each under a savepoint, and share a commit. None returns before
// that commit is on disk, not even a refused one, which may have read another's work.
type groupWriter struct {
	conn    *sql.Conn
	db      *prepared
	waiting atomic.Int64

	mu   sync.Mutex
	open *group
}

type group struct {
	began time.Time
	done  chan struct{}
	err   error
}

func newGroupWriter(conn *sql.Conn) *groupWriter { return &groupWriter{conn: conn, db: prepare(conn)} }

func (w *groupWriter) write(ctx context.Context, do func(connection) error) error {
	g, err := w.join(ctx, do)
	if g == nil {
		return err
	}
	if <-g.done; g.err != nil {
		return g.err
	}
	return err
}

// join runs do in the open group. Whoever finds nobody waiting behind them commits it.
func (w *groupWriter) join(ctx context.Context, do func(connection) error) (g *group, err error) {
	w.waiting.Add(1)
	w.mu.Lock()
	w.waiting.Add(-1)
	defer func() {
		if w.open != nil && (w.waiting.Load() == 0 || time.Since(w.open.began) > groupTime) {
			w.end(w.run("COMMIT"))
		}
		w.mu.Unlock()
	}()
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if w.open == nil {
		// At once, because SQLite does not wait to upgrade a lock.
		if err := w.run("BEGIN IMMEDIATE"); err != nil {
			return nil, fmt.Errorf("begin a transaction: %w", err)
		}
		w.open = &group{began: time.Now(), done: make(chan struct{})}
	}
	g = w.open
	if err := w.run("SAVEPOINT member"); err != nil {
		w.end(err)
		return g, err
	}
	err = errAbandoned // if do panics
	defer func() { w.leave(err) }()
	m := &member{connection: standard{w.db}}
	if err = do(m); err == nil {
		err = m.failed
	}
	return g, err
}

// A member runs nothing after its first failed statement, as on PostgreSQL. On a full
// disk SQLite ends the transaction itself, and the next statement would commit alone.
type member struct {
	connection
	failed error
}

func (m *member) run(ctx context.Context, s *statement) error {
	if m.failed == nil {
		m.failed = m.connection.run(ctx, s)
	}
	return m.failed
}

// leave keeps or undoes a member's work. If it cannot, the whole group fails.
func (w *groupWriter) leave(result error) {
	if w.open == nil {
		return
	}
	var err error
	if result != nil {
		err = w.run("ROLLBACK TO member")
	}
	if err = errors.Join(err, w.run("RELEASE member")); err != nil {
		w.end(err)
	}
}

func (w *groupWriter) run(statement string) error {
	_, err := w.db.ExecContext(context.Background(), statement)
	return err
}

// end releases the group's members, and rolls it back after an error.
func (w *groupWriter) end(err error) {
	if err != nil {
		_ = w.run("ROLLBACK") // SQLite may have done so itself
		w.open.err = fmt.Errorf("commit: %w", err)
	}
	close(w.open.done)
	w.open = nil
}

func (w *groupWriter) close() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.open != nil {
		w.end(w.run("COMMIT"))
	}
	w.db.close()
	if err := w.conn.Close(); !errors.Is(err, sql.ErrConnDone) {
		return err
	}
	return nil
}
