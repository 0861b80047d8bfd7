package store

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"
)

// rowsAtOnce is how many rows one statement names.
const rowsAtOnce = 200

// Intake is many new rows, made ready before the transaction that adds them,
// since on SQLite every other writer waits for that one.
type Intake struct{ tables []newRows }

type newRows struct {
	into string
	rows [][]any
}

// NewIntake readies rows for [Tx.AddIntake].
func (s *Store) NewIntake(users []User, links []CardLink, roles []Assignment, events []Event) *Intake {
	assigned := func(a *Assignment) []any { return []any{a.UserID, a.Resource, a.Role, a.AssignedAt.UnixMicro()} }
	signed := func(e *Event) []any {
		id := uuid.NewString()
		return []any{e.At.UnixMicro(), string(e.Action), string(e.Outcome), orNull(e.ClientID), orNull(e.UserID), orNull(e.CredentialID), orNull(e.CeremonyID), e.Detail, id, s.signEvent(id, *e)}
	}
	return &Intake{[]newRows{
		{`users (` + userColumns + `)`, valuesOf(users, (*User).values)},
		{`card_links (` + linkColumns + `)`, valuesOf(links, (*CardLink).values)},
		{`role_assignments (user_id, resource, role, assigned_at)`, valuesOf(roles, assigned)},
		{`audit_events (occurred_at, action, outcome, client_id, user_id, credential_id, ceremony_id, detail, id, mac)`, valuesOf(events, signed)},
	}}
}

func valuesOf[T any](rows []T, values func(*T) []any) [][]any {
	list := make([][]any, len(rows))
	for i := range rows {
		list[i] = values(&rows[i])
	}
	return list
}

// AddIntake returns [ErrExists] when a username or a card's holder is taken.
// It reports its progress in rows.
func (t *Tx) AddIntake(ctx context.Context, in *Intake, progress func(done, of int)) (err error) {
	if !t.onPostgres() {
		// With the usual 2 MB, SQLite writes the same index pages again and again.
		usual, readErr := one(ctx, t.reader, scalar[int], `PRAGMA cache_size`)
		if err := errors.Join(readErr, t.exec(ctx, `PRAGMA cache_size = -262144`)); err != nil {
			return err
		}
		defer func() { err = cmp.Or(err, t.exec(ctx, `PRAGMA cache_size = `+strconv.Itoa(usual))) }()
	}
	done, total := 0, 0
	for _, table := range in.tables {
		total += len(table.rows)
	}
	for _, table := range in.tables {
		// Only the last statement can be of another length.
		whole := len(table.rows) / rowsAtOnce * rowsAtOnce
		for _, rows := range [][][]any{table.rows[:whole], table.rows[whole:]} {
			if err := t.insertAll(ctx, table.into, rows, func(n int) { done += n; progress(done, total) }); err != nil {
				return err
			}
		}
	}
	return nil
}

func (t *Tx) insertAll(ctx context.Context, into string, rows [][]any, added func(int)) error {
	if len(rows) == 0 {
		return nil
	}
	insert := `INSERT INTO ` + into + ` VALUES ` + tuples(min(len(rows), rowsAtOnce), len(rows[0]), t.onPostgres()) + ` ON CONFLICT DO NOTHING`
	for chunk := range slices.Chunk(rows, rowsAtOnce) {
		if n, err := t.count(ctx, insert, slices.Concat(chunk...)...); err != nil || n != int64(len(chunk)) {
			return cmp.Or(err, ErrExists)
		}
		added(len(chunk))
	}
	return nil
}

// tuples writes parameters. SQLite takes $1 for a name, which it looks up slowly.
func tuples(rows, columns int, postgres bool) string {
	list, marks := make([]string, rows), slices.Repeat([]string{"?"}, columns)
	for row := range list {
		for i := 0; postgres && i < columns; i++ {
			marks[i] = "$" + strconv.Itoa(row*columns+i+1)
		}
		list[row] = "(" + strings.Join(marks, ", ") + ")"
	}
	return strings.Join(list, ", ")
}

// among runs a query that ends in IN, for any number of keys.
func among[T, K any](ctx context.Context, s *Store, fields func(*T) []any, query string, keys []K) (found []T, _ error) {
	for chunk := range slices.Chunk(keys, rowsAtOnce) {
		args := make([]any, len(chunk))
		for i, key := range chunk {
			args[i] = key
		}
		rows, err := all(ctx, s.reader, fields, query+tuples(1, len(args), s.forUpdate != ""), args...)
		if err != nil {
			return nil, err
		}
		found = append(found, rows...)
	}
	return found, nil
}

// UsersByUsernames returns the users whose usernames have these indexes.
func (s *Store) UsersByUsernames(ctx context.Context, indexes [][]byte) ([]User, error) {
	return among(ctx, s, (*User).fields, `SELECT `+userColumns+` FROM users WHERE username_index IN `, indexes)
}

// CardLinksOfHolders returns the links whose holders have these indexes.
func (s *Store) CardLinksOfHolders(ctx context.Context, indexes [][]byte) ([]CardLink, error) {
	return among(ctx, s, (*CardLink).fields, `SELECT `+linkColumns+` FROM card_links WHERE holder_index IN `, indexes)
}

// AssignmentsOfUsers returns the roles that these users were given.
func (s *Store) AssignmentsOfUsers(ctx context.Context, ids []string) ([]Assignment, error) {
	return among(ctx, s, (*Assignment).fields, selectAssignments+` WHERE user_id IN `, ids)
}

// CardLinksOfUsers returns the links of these users.
func (s *Store) CardLinksOfUsers(ctx context.Context, ids []string) ([]CardLink, error) {
	return among(ctx, s, (*CardLink).fields, `SELECT `+linkColumns+` FROM card_links WHERE user_id IN `, ids)
}
