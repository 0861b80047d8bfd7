package store

import (
	"context"
	"time"

	"example.com/keybridge/protocol"
)

// The audit actions of decisions.
const (
	Decided  Action = "decision"
	StepUp   Action = "step_up"
	Reviewed Action = "decision_reviewed"
)

// DecisionKeepTime runs from the close of a decision to its DueAt.
const DecisionKeepTime = 90 * 24 * time.Hour

// Decision is a transaction that was not allowed at once.
type Decision struct {
	ID, ClientID, UserID string
	Outcome              protocol.Outcome
	// Queued marks one that awaits an administrator.
	Queued bool
	Sealed []byte
	// DueAt is when an open one is declined, or a closed one forgotten.
	CreatedAt, DueAt time.Time
}

const decisionColumns = `id, client_id, user_id, outcome, queued, sealed_record, created_at, due_at`

func (d *Decision) fields() []any {
	return []any{&d.ID, &d.ClientID, &d.UserID, &d.Outcome, &d.Queued, &d.Sealed, micros{&d.CreatedAt}, micros{&d.DueAt}}
}

// PutDecision adds a decision, or saves its changes.
func (t *Tx) PutDecision(ctx context.Context, d Decision) error {
	return t.exec(ctx, `INSERT INTO decisions (`+decisionColumns+`) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)
		ON CONFLICT (id) DO UPDATE SET outcome = $4, queued = $5, sealed_record = $6, due_at = $8`,
		d.ID, d.ClientID, d.UserID, d.Outcome, d.Queued, d.Sealed, d.CreatedAt.UnixMicro(), d.DueAt.UnixMicro())
}

// Decision returns one by ID. Its user's lock guards it.
func (r reader) Decision(ctx context.Context, id string) (Decision, error) {
	return one(ctx, r, (*Decision).fields, `SELECT `+decisionColumns+` FROM decisions WHERE id = $1`, id)
}

// QueuedDecisions returns the oldest with an outcome that await an administrator.
func (r reader) QueuedDecisions(ctx context.Context, outcome protocol.Outcome, skip, limit int) ([]Decision, error) {
	return all(ctx, r, (*Decision).fields, `SELECT `+decisionColumns+` FROM decisions WHERE queued AND outcome = $1 ORDER BY created_at, id LIMIT $2 OFFSET $3`, outcome, limit, skip)
}

// CountQueuedDecisions counts those of [reader.QueuedDecisions].
func (r reader) CountQueuedDecisions(ctx context.Context, outcome protocol.Outcome) (int, error) {
	return one(ctx, r, scalar[int], `SELECT COUNT(*) FROM decisions WHERE queued AND outcome = $1`, outcome)
}

// DecisionsOf returns a user's, oldest first.
func (r reader) DecisionsOf(ctx context.Context, userID string) ([]Decision, error) {
	return all(ctx, r, (*Decision).fields, `SELECT `+decisionColumns+` FROM decisions WHERE user_id = $1 ORDER BY created_at, id`, userID)
}

// UnsettledDecisions returns the client of each of a user's that is open, or was
// declined since some time and awaits an administrator.
func (r reader) UnsettledDecisions(ctx context.Context, userID string, since time.Time) ([]string, error) {
	return all(ctx, r, scalar[string], `SELECT client_id FROM decisions WHERE user_id = $1 AND (outcome IN ('step_up', 'hold') OR queued AND due_at > $2)`,
		userID, since.Add(DecisionKeepTime).UnixMicro())
}

// CutDecisionsShort ends the time of a user's open ones.
func (t *Tx) CutDecisionsShort(ctx context.Context, userID string, now time.Time) error {
	return t.exec(ctx, `UPDATE decisions SET due_at = $2 WHERE user_id = $1 AND outcome IN ('step_up', 'hold')`, userID, now.UnixMicro())
}

// OverdueDecisions returns some open ones whose time is up.
func (r reader) OverdueDecisions(ctx context.Context, now time.Time, limit int) ([]Decision, error) {
	return all(ctx, r, (*Decision).fields, `SELECT `+decisionColumns+` FROM decisions WHERE due_at <= $1 AND outcome IN ('step_up', 'hold') LIMIT $2`, now.UnixMicro(), limit)
}

// ForgetDecisions removes the closed ones whose time is up.
func (t *Tx) ForgetDecisions(ctx context.Context, now time.Time) error {
	return t.exec(ctx, `DELETE FROM decisions WHERE due_at <= $1 AND outcome IN ('allow', 'declined')`, now.UnixMicro())
}
