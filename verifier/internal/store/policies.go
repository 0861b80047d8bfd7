package store

import "context"

// PolicyLoaded is the audit action of a new policy.
const PolicyLoaded Action = "policy_loaded"

// PolicyRevision returns the number of the policy in force, or 0.
func (r reader) PolicyRevision(ctx context.Context) (int64, error) {
	return one(ctx, r, scalar[int64], `SELECT COALESCE(MAX(revision), 0) FROM policies`)
}

// PolicyText returns a revision, sealed.
func (r reader) PolicyText(ctx context.Context, revision int64) ([]byte, error) {
	return one(ctx, r, scalar[[]byte], `SELECT sealed_text FROM policies WHERE revision = $1`, revision)
}

// AddPolicy returns [ErrExists] unless the revision is the next one.
func (t *Tx) AddPolicy(ctx context.Context, revision int64, sealed []byte) error {
	return t.change(ctx, ErrExists, `INSERT INTO policies (revision, sealed_text)
		SELECT $1, $2 WHERE $1 = (SELECT COALESCE(MAX(revision), 0) + 1 FROM policies) ON CONFLICT DO NOTHING`, revision, sealed)
}
