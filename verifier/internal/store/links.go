package store

import (
	"context"
	"time"
)

// CardLink gives an account to whoever holds a card with one EDIPI or UPN, from
// one certification authority.
type CardLink struct {
	ID, UserID                string
	HolderIndex, SealedHolder []byte
	// Authority identifies the CA by name and key, so a cross-certificate counts too.
	Authority, AuthorityName string
	CreatedAt                time.Time
}

const linkColumns = `id, user_id, holder_index, sealed_holder, authority, authority_name, created_at`

func (l *CardLink) fields() []any {
	return []any{&l.ID, &l.UserID, &l.HolderIndex, &l.SealedHolder, &l.Authority, &l.AuthorityName, micros{&l.CreatedAt}}
}

func (l *CardLink) values() []any {
	return []any{l.ID, l.UserID, l.HolderIndex, l.SealedHolder, l.Authority, l.AuthorityName, l.CreatedAt.UnixMicro()}
}

// AddCardLink returns [ErrExists] when that holder is linked under that authority.
func (t *Tx) AddCardLink(ctx context.Context, l CardLink) error {
	return t.change(ctx, ErrExists, `INSERT INTO card_links (`+linkColumns+`) VALUES ($1, $2, $3, $4, $5, $6, $7)
		ON CONFLICT (holder_index, authority) DO NOTHING`, l.values()...)
}

// RemoveCardLink removes a link, and the credentials that signed in through it.
func (t *Tx) RemoveCardLink(ctx context.Context, id string) error {
	return t.change(ctx, ErrNotFound, `DELETE FROM card_links WHERE id = $1`, id)
}

// CardLinks returns a user's links, oldest first.
func (r reader) CardLinks(ctx context.Context, userID string) ([]CardLink, error) {
	return all(ctx, r.brief(), (*CardLink).fields, `SELECT `+linkColumns+` FROM card_links WHERE user_id = $1 ORDER BY created_at, id`, userID)
}

// CardLinksOfHolder returns the links whose holder has this index.
func (r reader) CardLinksOfHolder(ctx context.Context, index []byte) ([]CardLink, error) {
	return all(ctx, r, (*CardLink).fields, `SELECT `+linkColumns+` FROM card_links WHERE holder_index = $1 ORDER BY created_at, id`, index)
}
