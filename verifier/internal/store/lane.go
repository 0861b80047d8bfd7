package store

import (
	"context"
	"database/sql"
	"errors"
	"reflect"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const (
	maxRiders   = 64
	laneTimeout = 10 * time.Second
)

// A lane runs, as one batch, the statements of all who came while its last batch ran. It caches
// nothing: each statement begins after its call did. Only brief ones may use it.
type lane struct {
	send func(context.Context, []*statement) error

	mu      sync.Mutex
	waiting []rider
	driven  bool
}

type rider struct {
	*statement
	done chan error
}

// postgresLane makes a batch one round trip and one commit.
func postgresLane(db *sql.DB) *lane {
	return &lane{send: func(ctx context.Context, batch []*statement) error {
		return borrow(ctx, db, func(conn *pgx.Conn) error { return send(ctx, conn, batch...) })
	}}
}

// sqliteLane reads a batch in one transaction, since each takes file locks and, after any write, begins with an empty cache.
func sqliteLane(db *prepared) *lane {
	return &lane{send: func(ctx context.Context, batch []*statement) (err error) {
		_, err = db.ExecContext(ctx, "BEGIN")
		// Were it to stay open, the next BEGIN would fail, so no read is ever stale.
		defer func() { _, _ = db.ExecContext(context.WithoutCancel(ctx), "ROLLBACK") }()
		for i := 0; i < len(batch) && err == nil; i++ {
			err = standard{db}.run(ctx, batch[i])
		}
		return err
	}}
}

func (l *lane) run(ctx context.Context, s *statement) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	r := rider{s, make(chan error, 1)}
	l.mu.Lock()
	if l.waiting = append(l.waiting, r); !l.driven {
		l.driven = true
		go l.drive() //nolint:gosec // it serves other requests too
	}
	l.mu.Unlock()
	return <-r.done // whatever becomes of ctx, since the lane writes to the caller's memory
}

func (l *lane) drive() {
	for {
		runtime.Gosched() // lets those who are about to come do so
		l.mu.Lock()
		riders := l.waiting
		l.waiting, l.driven = nil, len(riders) > 0
		l.mu.Unlock()
		if len(riders) == 0 {
			return
		}
		ctx, cancel := context.WithTimeout(context.Background(), laneTimeout)
		for some := range slices.Chunk(riders, maxRiders) {
			l.carry(ctx, some)
		}
		cancel()
	}
}

func (l *lane) carry(ctx context.Context, riders []rider) {
	err := l.send(ctx, merge(riders))
	// One that PostgreSQL refuses undoes the batch, and must not fail the others.
	refusal, refused := errors.AsType[*pgconn.PgError](err)
	for i, r := range riders {
		if refused && refusal.SeverityUnlocalized == "ERROR" && len(riders) > 1 {
			l.carry(ctx, riders[i:i+1])
		} else {
			r.done <- err
		}
	}
}

// merge makes one query of those that are the same, and gives its rows to each who asked.
func merge(riders []rider) (batch []*statement) {
	for _, r := range riders {
		at := slices.IndexFunc(batch, func(s *statement) bool { return s.row != nil && s.text == r.text && reflect.DeepEqual(s.args, r.args) })
		if at < 0 {
			batch = append(batch, r.statement)
			continue
		}
		others := batch[at].row
		batch[at] = &statement{text: r.text, args: r.args, row: func(n int, from scanner) error { return errors.Join(others(n, from), r.row(n, from)) }}
	}
	return batch
}
