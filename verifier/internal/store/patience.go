package store

import (
	"context"
	"time"
)

type patienceKey struct{}

// WithPatience is for work that has no deadline. It may take any time in all, but each wait for PostgreSQL
// ends in [context.DeadlineExceeded] after limit. TCP takes a quarter of an hour to give up on a machine that has vanished.
func WithPatience(ctx context.Context, limit time.Duration) context.Context {
	return context.WithValue(ctx, patienceKey{}, limit)
}

// oneWait returns the context of one exchange with PostgreSQL.
func oneWait(ctx context.Context) (context.Context, context.CancelFunc) {
	if limit, ok := ctx.Value(patienceKey{}).(time.Duration); ok {
		return context.WithTimeout(ctx, limit)
	}
	return ctx, func() {}
}

// remote is PostgreSQL's pool. SQLite cannot vanish, and an interrupted statement would fail its whole group.
type remote struct{ standard }

func (c remote) run(ctx context.Context, s *statement) error {
	ctx, cancel := oneWait(ctx)
	defer cancel()
	return c.standard.run(ctx, s)
}
