package store

import (
	"context"
	"strings"
	"time"

	"example.com/keybridge/protocol"
)

// User is an account. Both email fields are nil when it has no address,
// and SealedName when it has no display name.
type User struct {
	ID                            string
	UsernameIndex, SealedUsername []byte
	EmailIndex, SealedEmail       []byte
	SealedName                    []byte
	State                         protocol.UserState
	Staff                         bool
	CreatedAt                     time.Time
}

const userColumns = `id, username_index, sealed_username, email_index, sealed_email, sealed_name, state, staff, created_at`

func (u *User) fields() []any {
	return []any{&u.ID, &u.UsernameIndex, &u.SealedUsername, &u.EmailIndex, &u.SealedEmail, &u.SealedName, &u.State, &u.Staff, micros{&u.CreatedAt}}
}

func (u *User) values() []any {
	return []any{u.ID, u.UsernameIndex, u.SealedUsername, u.EmailIndex, u.SealedEmail, u.SealedName, u.State, u.Staff, u.CreatedAt.UnixMicro()}
}

// AddUser returns [ErrExists] when the username is taken.
func (t *Tx) AddUser(ctx context.Context, u User) error {
	return t.change(ctx, ErrExists, `INSERT INTO users (`+userColumns+`) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)
		ON CONFLICT (username_index) DO NOTHING`, u.values()...)
}

// User returns the user with this ID.
func (r reader) User(ctx context.Context, id string) (User, error) {
	return one(ctx, r.brief(), (*User).fields, `SELECT `+userColumns+` FROM users WHERE id = $1`, id)
}

// UserByUsername returns the user whose username has this index.
func (r reader) UserByUsername(ctx context.Context, index []byte) (User, error) {
	return one(ctx, r.brief(), (*User).fields, `SELECT `+userColumns+` FROM users WHERE username_index = $1`, index)
}

// UsersByEmail returns the users whose address has this index, oldest first.
func (r reader) UsersByEmail(ctx context.Context, index []byte) ([]User, error) {
	return all(ctx, r, (*User).fields, `SELECT `+userColumns+` FROM users WHERE email_index = $1 ORDER BY created_at, id`, index)
}

// LockUser returns a user whom nobody else can change until the transaction
// ends. Take this lock before that of any credential or session.
func (t *Tx) LockUser(ctx context.Context, id string) (User, error) {
	return one(ctx, t.reader, (*User).fields, t.userLock(), id)
}

// userLock lets rows that refer to the user be added meanwhile.
func (t *Tx) userLock() string {
	return `SELECT ` + userColumns + ` FROM users WHERE id = $1` + strings.Replace(t.forUpdate, "UPDATE", "NO KEY UPDATE", 1)
}

// UpdateUser returns [ErrExists] when the username is another user's.
func (t *Tx) UpdateUser(ctx context.Context, u User) error {
	if err := t.burySetupLinks(ctx, u.ID); err != nil {
		return err
	}
	return t.change(ctx, ErrExists, `UPDATE users SET username_index = $2, sealed_username = $3, email_index = $4, sealed_email = $5, state = $6, staff = $7, sealed_name = $8
		WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM users WHERE username_index = $2 AND id <> $1)`,
		u.ID, u.UsernameIndex, u.SealedUsername, u.EmailIndex, u.SealedEmail, u.State, u.Staff, u.SealedName)
}

// UsersBefore returns open accounts, newest first: those older than the user
// with this ID, or with "" the newest.
func (r reader) UsersBefore(ctx context.Context, id string, limit int) ([]User, error) {
	where, args := "", []any{limit}
	if id != "" {
		where, args = ` AND (created_at, id) < (SELECT created_at, id FROM users WHERE id = $2)`, append(args, id)
	}
	return all(ctx, r, (*User).fields, `SELECT `+userColumns+` FROM users WHERE state <> 'closed'`+where+` ORDER BY created_at DESC, id DESC LIMIT $1`, args...)
}
