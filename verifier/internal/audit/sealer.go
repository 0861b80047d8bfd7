package audit

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/verifier/internal/store"
)

const (
	batch        = store.SealBatch
	sealInterval = 500 * time.Millisecond
	retryPause   = 5 * time.Second
)

// Seal gives committed events their positions, until it has caught up.
func (l *Log) Seal(ctx context.Context) error {
	// An idle log costs a read, and no lock.
	waiting, err := l.store.Unsealed(ctx, 1)
	for more := len(waiting) > 0; more && err == nil; more = len(waiting) == batch {
		err = l.store.Write(ctx, func(tx *store.Tx) error {
			head, err := l.checked(tx.LockChainHead(ctx))
			if err != nil {
				return err
			}
			if waiting, err = tx.Unsealed(ctx, batch); err != nil {
				return err
			}
			if err := l.chain(ctx, tx, &head, waiting); err != nil {
				return err
			}
			return l.putHead(ctx, tx, head)
		})
	}
	return err
}

// admits refuses a forgery, and a copy of a pruned event, which has no original left to clash with.
func (l *Log) admits(head store.ChainHead, e store.Entry) bool {
	return l.key.wrote(e) && (head.Base.Position == 0 || e.At.After(head.Horizon))
}

// chain appends entries, and sets aside those that do not belong for [Log.Verify] to report.
func (l *Log) chain(ctx context.Context, tx *store.Tx, head *store.ChainHead, entries []store.Entry) error {
	chained, err := tx.Chained(ctx, entries)
	if err != nil {
		return err
	}
	var placed []store.Event
	for _, e := range entries {
		if l.admits(*head, e) && !chained[e.Key()] {
			head.Last, placed, chained[e.Key()] = l.key.next(head.Last, e), append(placed, e.Event), true
			e.Position, e.Link = head.Last.Position, head.Last.Link
			err = tx.Place(ctx, e)
		} else {
			err = tx.Reject(ctx, e)
		}
		if err != nil {
			return err
		}
	}
	return tx.RollUp(ctx, placed)
}

// adopt chains the events that are older than the key, and logs that it did.
func (l *Log) adopt(ctx context.Context, tx *store.Tx, head *store.ChainHead) error {
	for {
		old, err := tx.Unsealed(ctx, batch)
		if err != nil {
			return err
		} else if len(old) == 0 {
			break
		}
		for i := range old {
			old[i].ID = uuid.NewString()
			old[i].MAC = l.key.event(old[i].ID, old[i].Event)
		}
		if err := l.chain(ctx, tx, head, old); err != nil {
			return err
		}
	}
	if head.Last.Position == 0 {
		return nil
	}
	return tx.Audit(ctx, store.Event{At: l.now(), Action: store.AuditBegan, Outcome: store.OK, Detail: fmt.Sprintf("adopted=%d", head.Last.Position)})
}

// Run seals until ctx ends.
func (l *Log) Run(ctx context.Context, log *slog.Logger) {
	for pause := time.Duration(0); sleep(ctx, pause); {
		pause = sealInterval
		if err := l.Seal(ctx); err != nil && ctx.Err() == nil {
			log.Error("audit events were not sealed", "error", err)
			pause = retryPause
		}
	}
}

// sleep reports whether ctx outlasted the pause.
func sleep(ctx context.Context, pause time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(pause):
	}
	return ctx.Err() == nil
}
