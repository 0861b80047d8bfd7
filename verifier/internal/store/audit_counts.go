package store

import (
	"cmp"
	"context"
	"slices"
	"time"

	"example.com/keybridge/protocol"
)

// Span is the width of a count's period, in microseconds. Days are UTC's.
type Span int64

// The spans.
const (
	Hourly Span = 3600e6
	Daily  Span = 24 * Hourly
)

func (s Span) start(at time.Time) time.Time {
	return at.UTC().Truncate(time.Duration(s) * time.Microsecond)
}

// EventCount is how often an action had an outcome in the span that begins at Start.
type EventCount struct {
	Start   time.Time
	Action  Action
	Outcome protocol.Code
	Count   int64
}

// UserFailures is how many of a user's events were refusals.
type UserFailures struct {
	UserID string
	Count  int64
}

// CountEvents counts every span that overlaps the period, whole and oldest
// first. Empty spans are left out. A zero until leaves the period open.
func (r reader) CountEvents(ctx context.Context, span Span, since, until time.Time) ([]EventCount, error) {
	from, to := period(span.start(since), until)
	return all(ctx, r, func(c *EventCount) []any { return []any{micros{&c.Start}, &c.Action, &c.Outcome, &c.Count} },
		`SELECT starts_at, action, outcome, CAST(SUM(events) AS BIGINT) FROM (
			SELECT starts_at, action, outcome, events FROM audit_counts WHERE span = $1
			UNION ALL SELECT occurred_at - occurred_at % $1, action, outcome, 1 FROM audit_events WHERE position IS NULL
		) AS counted WHERE starts_at >= $2 AND starts_at < $3 GROUP BY 1, 2, 3 ORDER BY 1, 2, 3`, int64(span), from, to)
}

// MostFailures returns the users with most refusals in the days that overlap the period, most first.
// It adds up only each day's worst, so that its time does not grow with the log.
func (r reader) MostFailures(ctx context.Context, since, until time.Time, limit int) (worst []UserFailures, err error) {
	totals := map[string]int64{}
	add := func(query string, args ...any) error {
		found, err := all(ctx, r, func(f *UserFailures) []any { return []any{&f.UserID, &f.Count} }, query, args...)
		for _, f := range found {
			totals[f.UserID] += f.Count
		}
		return err
	}
	day := Daily.start(since)
	err = add(`SELECT user_id || '', COUNT(*) FROM audit_events WHERE position IS NULL AND outcome || '' <> 'ok' AND user_id <> '' AND occurred_at >= $1 GROUP BY 1`, day.UnixMicro())
	for ; err == nil && !day.After(until); day = day.AddDate(0, 0, 1) {
		err = add(`SELECT user_id, events FROM audit_failures WHERE starts_at = $1 ORDER BY events DESC, user_id DESC LIMIT $2`, day.UnixMicro(), limit)
	}
	for id, count := range totals {
		worst = append(worst, UserFailures{id, count})
	}
	slices.SortFunc(worst, func(a, b UserFailures) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.UserID, b.UserID))
	})
	return worst[:min(limit, len(worst))], err
}

// RollUp adds events that have just been sealed to the counts.
func (t *Tx) RollUp(ctx context.Context, events []Event) error {
	type bucket struct {
		span    Span
		start   int64
		action  Action
		outcome protocol.Code
		user    string
	}
	counts, failures := map[bucket]int64{}, map[bucket]int64{}
	for _, e := range events {
		for _, span := range []Span{Hourly, Daily} {
			counts[bucket{span: span, start: span.start(e.At).UnixMicro(), action: e.Action, outcome: e.Outcome}]++
		}
		if e.Outcome != OK && e.UserID != "" {
			failures[bucket{start: Daily.start(e.At).UnixMicro(), user: e.UserID}]++
		}
	}
	for b, n := range counts {
		if err := t.later(ctx, `INSERT INTO audit_counts (span, starts_at, action, outcome, events) VALUES ($1, $2, $3, $4, $5)
			ON CONFLICT (span, starts_at, action, outcome) DO UPDATE SET events = audit_counts.events + excluded.events`,
			int64(b.span), b.start, b.action, b.outcome, n); err != nil {
			return err
		}
	}
	for b, n := range failures {
		if err := t.later(ctx, `INSERT INTO audit_failures (starts_at, user_id, events) VALUES ($1, $2, $3)
			ON CONFLICT (starts_at, user_id) DO UPDATE SET events = audit_failures.events + excluded.events`, b.start, b.user, n); err != nil {
			return err
		}
	}
	return nil
}

// DropCounts removes the counts of the days that ended by before.
func (t *Tx) DropCounts(ctx context.Context, before time.Time) error {
	day := Daily.start(before).UnixMicro()
	if err := t.exec(ctx, `DELETE FROM audit_counts WHERE span IN ($1, $2) AND starts_at < $3`, int64(Hourly), int64(Daily), day); err != nil {
		return err
	}
	return t.exec(ctx, `DELETE FROM audit_failures WHERE starts_at < $1`, day)
}
