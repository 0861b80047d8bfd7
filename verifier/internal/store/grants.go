package store

import (
	"context"
	"time"
)

// Grant is one sign-in at a partner. It lasts as long as its session, whose lock guards it.
type Grant struct {
	ID, PartnerID, UserID, SessionID string
	// SID is the session's name at that partner. It outlasts a step-up.
	SID       string
	Sealed    []byte
	CreatedAt time.Time
}

const (
	grantColumns = `id, partner_id, user_id, session_id, sid, sealed_record, created_at`
	selectGrants = `SELECT ` + grantColumns + ` FROM grants`
)

func (g *Grant) fields() []any {
	return []any{&g.ID, &g.PartnerID, &g.UserID, &g.SessionID, &g.SID, &g.Sealed, micros{&g.CreatedAt}}
}

// PutGrant adds a grant, or saves its record.
func (t *Tx) PutGrant(ctx context.Context, g Grant) error {
	return t.exec(ctx, `INSERT INTO grants (`+grantColumns+`) VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT (id) DO UPDATE SET sealed_record = $6`,
		g.ID, g.PartnerID, g.UserID, g.SessionID, g.SID, g.Sealed, g.CreatedAt.UnixMicro())
}

// Grant returns one by ID.
func (r reader) Grant(ctx context.Context, id string) (Grant, error) {
	return one(ctx, r, (*Grant).fields, selectGrants+` WHERE id = $1`, id)
}

// GrantsOfSession returns a session's, oldest first.
func (r reader) GrantsOfSession(ctx context.Context, sessionID string) ([]Grant, error) {
	return all(ctx, r, (*Grant).fields, selectGrants+` WHERE session_id = $1 ORDER BY created_at, id`, sessionID)
}

// GrantsOfUser returns a user's, oldest first.
func (r reader) GrantsOfUser(ctx context.Context, userID string) ([]Grant, error) {
	return all(ctx, r, (*Grant).fields, selectGrants+` WHERE user_id = $1 ORDER BY created_at, id`, userID)
}

// GrantsOfSID returns those that a partner knows by one name.
func (r reader) GrantsOfSID(ctx context.Context, partnerID, sid string) ([]Grant, error) {
	return all(ctx, r, (*Grant).fields, selectGrants+` WHERE sid = $1 AND partner_id = $2`, sid, partnerID)
}

// MoveGrants hands a session's grants to the one that replaces it.
func (t *Tx) MoveGrants(ctx context.Context, from, to string) error {
	return t.exec(ctx, `UPDATE grants SET session_id = $2 WHERE session_id = $1`, from, to)
}

// RemoveGrant removes one, if it is there.
func (t *Tx) RemoveGrant(ctx context.Context, id string) error {
	return t.exec(ctx, `DELETE FROM grants WHERE id = $1`, id)
}

// RemoveGrantsOf removes a partner's.
func (t *Tx) RemoveGrantsOf(ctx context.Context, partnerID string) error {
	return t.exec(ctx, `DELETE FROM grants WHERE partner_id = $1`, partnerID)
}
