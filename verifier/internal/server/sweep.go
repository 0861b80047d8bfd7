package server

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"example.com/keybridge/verifier/internal/store"
)

const (
	sweepInterval = time.Minute
	// defaultPatience is how long background work waits for one answer of the database.
	defaultPatience = 30 * time.Second
	longestPatience = 4 * time.Hour
)

func sweep(ctx context.Context, s *Services, patience time.Duration, log *slog.Logger) {
	every(ctx, sweepInterval, patience, func(patience time.Duration) error {
		ctx := store.WithPatience(ctx, patience)
		err := errors.Join(s.Ceremonies.Sweep(ctx), s.Sessions.Sweep(ctx), s.Ceremonies.Reassess(ctx), s.Decisions.Sweep(ctx), s.Tax.Sweep(ctx), s.Partners.FinishChanges(ctx))
		if err != nil && ctx.Err() == nil {
			log.Error("what has expired was not swept", "error", err)
		}
		return err
	})
}

// every runs do now, and after each pause until ctx ends. A run that timed out doubles
// the patience of the next, since one statement may have a whole year's rows to delete.
func every(ctx context.Context, pause, usual time.Duration, do func(patience time.Duration) error) {
	for patience := usual; ctx.Err() == nil; {
		if errors.Is(do(patience), context.DeadlineExceeded) {
			patience = min(2*patience, longestPatience)
		} else {
			patience = usual
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}
