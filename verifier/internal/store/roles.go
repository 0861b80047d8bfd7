package store

import (
	"context"
	"time"
)

// The audit actions of roles.
const (
	AccessChecked Action = "access_checked"
	RoleAssigned  Action = "role_assigned"
	RoleRemoved   Action = "role_removed"
	AttributesSet Action = "attributes_set"
)

// Assignment is a role that a user was given. UsedAt is zero until it is used.
type Assignment struct {
	UserID, Resource, Role string
	AssignedAt, UsedAt     time.Time
}

const selectAssignments = `SELECT user_id, resource, role, assigned_at, used_at FROM role_assignments`

func (a *Assignment) fields() []any {
	return []any{&a.UserID, &a.Resource, &a.Role, micros{&a.AssignedAt}, micros{&a.UsedAt}}
}

// Assignments returns a user's.
func (r reader) Assignments(ctx context.Context, userID string) ([]Assignment, error) {
	return all(ctx, r, (*Assignment).fields, selectAssignments+` WHERE user_id = $1 ORDER BY resource, role`, userID)
}

// Holders returns a page of a role's assignments, after a user's ID.
func (r reader) Holders(ctx context.Context, resource, role, after string, limit int) ([]Assignment, error) {
	return all(ctx, r, (*Assignment).fields, selectAssignments+` WHERE resource = $1 AND role = $2 AND user_id > $3 ORDER BY user_id LIMIT $4`, resource, role, after, limit)
}

// AddAssignment returns [ErrExists] if the user has the role.
func (t *Tx) AddAssignment(ctx context.Context, a Assignment) error {
	return t.change(ctx, ErrExists, `INSERT INTO role_assignments (user_id, resource, role, assigned_at) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`,
		a.UserID, a.Resource, a.Role, a.AssignedAt.UnixMicro())
}

// UseAssignment saves UsedAt.
func (t *Tx) UseAssignment(ctx context.Context, a Assignment) error {
	return t.exec(ctx, `UPDATE role_assignments SET used_at = $4 WHERE user_id = $1 AND resource = $2 AND role = $3`, a.UserID, a.Resource, a.Role, a.UsedAt.UnixMicro())
}

// RemoveAssignment returns [ErrNotFound] if the user lacks the role.
func (t *Tx) RemoveAssignment(ctx context.Context, a Assignment) error {
	return t.change(ctx, ErrNotFound, `DELETE FROM role_assignments WHERE user_id = $1 AND resource = $2 AND role = $3`, a.UserID, a.Resource, a.Role)
}

// Attributes is what one resource keeps about one user. ID joins the two.
type Attributes struct {
	ID     string
	Sealed []byte
}

// AttributesOf returns what every resource keeps about a user.
func (r reader) AttributesOf(ctx context.Context, userID string) ([]Attributes, error) {
	return all(ctx, r, func(a *Attributes) []any { return []any{&a.ID, &a.Sealed} }, `SELECT id, sealed_values FROM resource_attributes WHERE user_id = $1 ORDER BY id`, userID)
}

// Attributes returns one row's sealed values.
func (r reader) Attributes(ctx context.Context, id string) ([]byte, error) {
	return one(ctx, r, scalar[[]byte], `SELECT sealed_values FROM resource_attributes WHERE id = $1`, id)
}

// PutAttributes removes the row if it has no values.
func (t *Tx) PutAttributes(ctx context.Context, userID string, a Attributes) error {
	if a.Sealed == nil {
		return t.exec(ctx, `DELETE FROM resource_attributes WHERE id = $1`, a.ID)
	}
	return t.exec(ctx, `INSERT INTO resource_attributes (id, user_id, sealed_values) VALUES ($1, $2, $3) ON CONFLICT (id) DO UPDATE SET sealed_values = $3`, a.ID, userID, a.Sealed)
}
