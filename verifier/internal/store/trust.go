package store

import (
	"context"
	"time"
)

// TrustState is what the operator has set besides the items.
type TrustState struct {
	Revision int64
	// Policy is JSON.
	Policy, MetadataURL string
	MetadataCheckedAt   time.Time
}

// TrustItem is a certificate, CRL, policy OID or metadata BLOB, without its content.
type TrustItem struct{ Kind, ID, Role string }

// TrustState returns the one trust state.
func (r reader) TrustState(ctx context.Context) (TrustState, error) {
	return one(ctx, r.brief(), func(s *TrustState) []any {
		return []any{&s.Revision, &s.Policy, &s.MetadataURL, micros{&s.MetadataCheckedAt}}
	}, `SELECT revision, policy, metadata_url, metadata_checked_at FROM trust_state`)
}

// ReviseTrust begins a change of trust. Changes queue here, so each sees the last.
func (t *Tx) ReviseTrust(ctx context.Context) error {
	return t.exec(ctx, `UPDATE trust_state SET revision = revision + 1`)
}

// SetTrustPolicy replaces the policy.
func (t *Tx) SetTrustPolicy(ctx context.Context, policy string) error {
	return t.exec(ctx, `UPDATE trust_state SET policy = $1`, policy)
}

// SetMetadataSource notes where metadata last came from, and when. The URL is
// empty until one has been used.
func (t *Tx) SetMetadataSource(ctx context.Context, url string, checked time.Time) error {
	return t.exec(ctx, `UPDATE trust_state SET metadata_url = $1, metadata_checked_at = $2`, url, checked.UnixMicro())
}

// TrustItems lists the items.
func (r reader) TrustItems(ctx context.Context) ([]TrustItem, error) {
	return all(ctx, r, func(i *TrustItem) []any { return []any{&i.Kind, &i.ID, &i.Role} }, `SELECT kind, id, role FROM trust_items ORDER BY kind, role, id`)
}

// TrustContent returns an item's content, which can be tens of megabytes.
func (r reader) TrustContent(ctx context.Context, item TrustItem) ([]byte, error) {
	return one(ctx, r, scalar[[]byte], `SELECT content FROM trust_items WHERE kind = $1 AND id = $2`, item.Kind, item.ID)
}

// PutTrustItem adds an item, or changes its role.
func (t *Tx) PutTrustItem(ctx context.Context, item TrustItem, content []byte) error {
	return t.exec(ctx, `INSERT INTO trust_items (kind, id, role, content) VALUES ($1, $2, $3, $4)
		ON CONFLICT (kind, id) DO UPDATE SET role = excluded.role`, item.Kind, item.ID, item.Role, content)
}

// RemoveTrustItem removes an item if it is there.
func (t *Tx) RemoveTrustItem(ctx context.Context, item TrustItem) error {
	return t.exec(ctx, `DELETE FROM trust_items WHERE kind = $1 AND id = $2`, item.Kind, item.ID)
}
