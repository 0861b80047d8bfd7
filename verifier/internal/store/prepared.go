package store

import (
	"context"
	"database/sql"
	"sync"
)

// maxPrepared is far above the number of fixed statements, and bounds those that are built.
const maxPrepared = 512

// prepared is a SQLite connection that parses each statement once, which costs more than
// most take to run. It checks a context before a statement and not during it, since the
// driver and database/sql would each start a goroutine to watch it.
type prepared struct {
	querier
	mu         sync.RWMutex
	statements map[string]*sql.Stmt
}

func prepare(c querier) *prepared {
	return &prepared{querier: c, statements: map[string]*sql.Stmt{}}
}

// compiled returns nil once there are too many.
func (p *prepared) compiled(ctx context.Context, query string) (*sql.Stmt, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	p.mu.RLock()
	s, full := p.statements[query], len(p.statements) >= maxPrepared
	p.mu.RUnlock()
	if s != nil || full {
		return s, nil
	}
	s, err := p.PrepareContext(context.WithoutCancel(ctx), query)
	if err != nil {
		return nil, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if first := p.statements[query]; first != nil {
		defer s.Close()
		return first, nil
	}
	p.statements[query] = s
	return s, nil
}

func (p *prepared) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	s, err := p.compiled(ctx, query) //nolint:sqlclosecheck // kept
	if err != nil {
		return nil, err
	} else if s == nil {
		return p.querier.QueryContext(context.WithoutCancel(ctx), query, args...)
	}
	return s.QueryContext(context.Background(), args...)
}

func (p *prepared) ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error) {
	s, err := p.compiled(ctx, query) //nolint:sqlclosecheck // kept
	if err != nil {
		return nil, err
	} else if s == nil {
		return p.querier.ExecContext(context.WithoutCancel(ctx), query, args...)
	}
	return s.ExecContext(context.Background(), args...)
}

// close finalises the statements, which SQLite wants before it closes.
func (p *prepared) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range p.statements {
		_ = s.Close()
	}
	clear(p.statements)
}
