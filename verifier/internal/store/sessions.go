package store

import (
	"context"
	"time"

	"example.com/keybridge/protocol"
)

// Session is a live session.
type Session struct {
	ID, UserID, ClientID string
	AAL                  protocol.AAL
	// Proof is JSON.
	Proof                  string
	BeganAt, SeenAt, DueAt time.Time
}

const (
	sessionColumns = `id, user_id, client_id, aal, proof, began_at, seen_at, due_at`
	selectSessions = `SELECT ` + sessionColumns + ` FROM sessions`
)

func (s *Session) fields() []any {
	return []any{&s.ID, &s.UserID, &s.ClientID, &s.AAL, &s.Proof, micros{&s.BeganAt}, micros{&s.SeenAt}, micros{&s.DueAt}}
}

// AddSession stores a session with the hash of its token.
func (t *Tx) AddSession(ctx context.Context, s Session, tokenHash []byte) error {
	return t.exec(ctx, `INSERT INTO sessions (`+sessionColumns+`, token_hash) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)`,
		s.ID, s.UserID, s.ClientID, s.AAL, s.Proof, s.BeganAt.UnixMicro(), s.SeenAt.UnixMicro(), s.DueAt.UnixMicro(), tokenHash)
}

// SessionByToken returns a session, but only to its own client.
func (r reader) SessionByToken(ctx context.Context, clientID string, tokenHash []byte) (Session, error) {
	return one(ctx, r, (*Session).fields, selectSessions+` WHERE token_hash = $1 AND client_id = $2`, tokenHash, clientID)
}

// Session returns the session with this ID.
func (r reader) Session(ctx context.Context, id string) (Session, error) {
	return one(ctx, r, (*Session).fields, selectSessions+` WHERE id = $1`, id)
}

// LockSession returns a session that nobody else can change until the transaction ends.
func (t *Tx) LockSession(ctx context.Context, id string) (Session, error) {
	return one(ctx, t.reader, (*Session).fields, selectSessions+` WHERE id = $1`+t.forUpdate, id)
}

// Sessions returns a user's sessions, oldest first.
func (r reader) Sessions(ctx context.Context, userID string) ([]Session, error) {
	return all(ctx, r, (*Session).fields, selectSessions+` WHERE user_id = $1 ORDER BY began_at, id`, userID)
}

// DueSessions returns the IDs of some sessions whose limit has passed.
func (r reader) DueSessions(ctx context.Context, now time.Time, limit int) ([]string, error) {
	return all(ctx, r, scalar[string], `SELECT id FROM sessions WHERE due_at <= $1 LIMIT $2`, now.UnixMicro(), limit)
}

// UpdateSession saves AAL, SeenAt and DueAt.
func (t *Tx) UpdateSession(ctx context.Context, s Session) error {
	return t.exec(ctx, `UPDATE sessions SET aal = $1, seen_at = $2, due_at = $3 WHERE id = $4`, s.AAL, s.SeenAt.UnixMicro(), s.DueAt.UnixMicro(), s.ID)
}

// RemoveSession returns [ErrNotFound] if it has ended already.
func (t *Tx) RemoveSession(ctx context.Context, id string) error {
	return t.change(ctx, ErrNotFound, `DELETE FROM sessions WHERE id = $1`, id)
}

// SignedInUnderOldTrust takes the next limit users who have a session, and returns their active credentials
// that were last judged before a revision of trust. last is the after of the next page, or "" past the end.
func (r reader) SignedInUnderOldTrust(ctx context.Context, revision int64, after string, limit int) (_ []Credential, last string, _ error) {
	// By user, so that the work follows the number of sessions and not of credentials.
	users, err := all(ctx, r, scalar[string], `SELECT DISTINCT user_id FROM sessions WHERE user_id > $1 ORDER BY user_id LIMIT $2`, after, limit)
	if len(users) == 0 {
		return nil, "", err
	}
	last = users[len(users)-1]
	found, err := all(ctx, r, (*Credential).fields, selectEnrolled+` WHERE state = $1 AND trust_revision < $2
		AND user_id IN (SELECT user_id FROM sessions WHERE user_id > $3 AND user_id <= $4)`, protocol.CredentialActive, revision, after, last)
	return found, last, err
}
