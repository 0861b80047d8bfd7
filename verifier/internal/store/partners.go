package store

import (
	"context"
	"database/sql"
	"time"
)

// The audit actions of federation.
const (
	PartnerSaved    Action = "partner_saved"
	PartnerRemoved  Action = "partner_removed"
	PartnerRestored Action = "partner_restored"
	PartnerPurged   Action = "partner_purged"
	OIDCAuthorize   Action = "oidc_authorize"
	OIDCToken       Action = "oidc_token"
	OIDCLogout      Action = "oidc_logout"
	SAMLSignIn      Action = "saml_sign_in"
	SAMLLogout      Action = "saml_logout"
	UpstreamSignIn  Action = "upstream_sign_in"
	UpstreamLinked  Action = "upstream_linked"
	SCIMRequest     Action = "scim_request"
	Deprovisioned   Action = "deprovisioned"
)

// Partner is a row of the partner directory.
type Partner struct {
	ID, Name, EntityID string
	Revision           int
	RemovedAt          time.Time
	Sealed             []byte
	// StaleSessions says that some which an earlier revision vouched for may be left. Only [Tx.NoteSessionsEnded] clears it.
	StaleSessions bool
}

// PartnerKey is a column that names one partner.
type PartnerKey string

// The keys.
const (
	PartnerID     PartnerKey = "id"
	PartnerName   PartnerKey = "name"
	PartnerEntity PartnerKey = "entity_id"
)

const selectPartners = `SELECT id, name, revision, removed_at, sealed_record, stale_sessions FROM partners`

func (p *Partner) fields() []any {
	return []any{&p.ID, &p.Name, &p.Revision, micros{&p.RemovedAt}, &p.Sealed, &p.StaleSessions}
}

// Partners returns them all, by name.
func (r reader) Partners(ctx context.Context) ([]Partner, error) {
	return all(ctx, r, (*Partner).fields, selectPartners+` ORDER BY name`)
}

// Partner returns one.
func (r reader) Partner(ctx context.Context, by PartnerKey, value string) (Partner, error) {
	return one(ctx, r, (*Partner).fields, selectPartners+` WHERE `+string(by)+` = $1`, value)
}

// HoldPartner keeps a partner from being changed until the transaction ends.
func (t *Tx) HoldPartner(ctx context.Context, id string) error {
	if !t.onPostgres() {
		return nil
	}
	return t.exec(ctx, `SELECT 1 FROM partners WHERE id = $1 FOR SHARE`, id)
}

// PutPartner adds revision 1, or replaces the revision before. Otherwise it returns [ErrExists].
func (t *Tx) PutPartner(ctx context.Context, p Partner) error {
	if p.Revision == 1 {
		return t.change(ctx, ErrExists, `INSERT INTO partners (id, name, entity_id, revision, sealed_record) VALUES ($1, $2, $3, 1, $4) ON CONFLICT DO NOTHING`,
			p.ID, p.Name, orNull(p.EntityID), p.Sealed)
	}
	return t.change(ctx, ErrExists, `UPDATE partners SET revision = $2, removed_at = $3, sealed_record = $4, stale_sessions = stale_sessions OR $5
		WHERE id = $1 AND revision + 1 = $2`,
		p.ID, p.Revision, sql.NullInt64{Int64: p.RemovedAt.UnixMicro(), Valid: !p.RemovedAt.IsZero()}, p.Sealed, p.StaleSessions)
}

// NoteSessionsEnded clears [Partner.StaleSessions], unless there is a later revision.
func (t *Tx) NoteSessionsEnded(ctx context.Context, id string, revision int) error {
	return t.exec(ctx, `UPDATE partners SET stale_sessions = FALSE WHERE id = $1 AND revision = $2`, id, revision)
}

// PurgePartner removes a revision of a partner with all that refers to it, or returns [ErrNotFound].
func (t *Tx) PurgePartner(ctx context.Context, id string, revision int) error {
	return t.change(ctx, ErrNotFound, `DELETE FROM partners WHERE id = $1 AND revision = $2`, id, revision)
}

// External is a user as one partner knows them. Its user's lock guards it.
type External struct {
	// ID joins the partner's and the user's.
	ID, PartnerID, UserID string
	// Index is the keyed hash of the partner's own name for the user, if it has one.
	Index []byte
	// Vouched marks a user whom the partner signs in. Disabled marks one whom it suspended,
	// and Unwanted one whom it holds inactive, whoever suspended them.
	Vouched, Disabled, Unwanted bool
	Sealed                      []byte
}

const (
	externalColumns = `id, partner_id, user_id, external_index, vouched, disabled, unwanted, sealed_record`
	selectExternals = `SELECT ` + externalColumns + ` FROM externals`
)

func (e *External) fields() []any {
	return []any{&e.ID, &e.PartnerID, &e.UserID, &e.Index, &e.Vouched, &e.Disabled, &e.Unwanted, &e.Sealed}
}

// Externals returns a user's.
func (r reader) Externals(ctx context.Context, userID string) ([]External, error) {
	return all(ctx, r, (*External).fields, selectExternals+` WHERE user_id = $1 ORDER BY id`, userID)
}

// ExternalByIndex returns the one that a partner has a name for.
func (r reader) ExternalByIndex(ctx context.Context, index []byte) (External, error) {
	return one(ctx, r, (*External).fields, selectExternals+` WHERE external_index = $1`, index)
}

// ExternalsAt returns a page of a partner's users, and their whole number.
func (r reader) ExternalsAt(ctx context.Context, partnerID string, skip, limit int) ([]External, int, error) {
	total, err := one(ctx, r, scalar[int], `SELECT COUNT(*) FROM externals WHERE partner_id = $1`, partnerID)
	if err != nil {
		return nil, 0, err
	}
	page, err := all(ctx, r, (*External).fields, selectExternals+` WHERE partner_id = $1 ORDER BY user_id LIMIT $2 OFFSET $3`, partnerID, limit, skip)
	return page, total, err
}

// PutExternal returns [ErrExists] if another user has its index.
func (t *Tx) PutExternal(ctx context.Context, e External) error {
	if err := t.RemoveExternal(ctx, e.ID); err != nil {
		return err
	}
	return t.change(ctx, ErrExists, `INSERT INTO externals (`+externalColumns+`) VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT DO NOTHING`,
		e.ID, e.PartnerID, e.UserID, sql.Null[[]byte]{V: e.Index, Valid: e.Index != nil}, e.Vouched, e.Disabled, e.Unwanted, e.Sealed)
}

// RemoveExternal removes one, if it is there.
func (t *Tx) RemoveExternal(ctx context.Context, id string) error {
	return t.exec(ctx, `DELETE FROM externals WHERE id = $1`, id)
}

// ClearDisabled records that no partner is why a user is suspended.
func (t *Tx) ClearDisabled(ctx context.Context, userID string) error {
	return t.exec(ctx, `UPDATE externals SET disabled = FALSE WHERE user_id = $1`, userID)
}

// SignedInExternals returns the users whom a partner signs in, if they have a session.
func (r reader) SignedInExternals(ctx context.Context, partnerID string) ([]string, error) {
	return all(ctx, r, scalar[string], `SELECT user_id FROM externals WHERE partner_id = $1 AND vouched AND user_id IN (SELECT user_id FROM sessions)`, partnerID)
}

// Unwanted reports whether an active partner holds a user inactive.
func (r reader) Unwanted(ctx context.Context, userID string) (bool, error) {
	n, err := one(ctx, r, scalar[int], `SELECT COUNT(*) FROM externals JOIN partners ON partners.id = partner_id WHERE user_id = $1 AND unwanted AND removed_at IS NULL`, userID)
	return n > 0, err
}
