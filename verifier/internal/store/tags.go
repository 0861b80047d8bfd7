package store

import (
	"context"
	"time"

	"example.com/keybridge/protocol"
)

// The actions on device tags. The first two are also purposes of ceremonies.
const (
	TagEnrolment Action = "device_tag_enrolment"
	TagCheck     Action = "device_tag_check"
	TagRemoval   Action = "device_tag_removed"
)

// DeviceTag is the public key of a tag. Whoever changes one holds its user's lock.
type DeviceTag struct {
	// ID is ours, and WebAuthnID the bridge's.
	ID, UserID            string
	WebAuthnID            []byte
	PublicKey             []byte // COSE
	Algorithm             protocol.Algorithm
	Counter               uint32
	SealedAttestation     []byte
	CreatedAt, LastUsedAt time.Time
}

const (
	tagColumns = `id, user_id, webauthn_id, public_key, algorithm, counter, sealed_attestation, created_at`
	selectTags = `SELECT ` + tagColumns + `, last_used_at FROM device_tags WHERE user_id = $1`
)

func (d *DeviceTag) fields() []any {
	return []any{&d.ID, &d.UserID, &d.WebAuthnID, &d.PublicKey, &d.Algorithm, &d.Counter, &d.SealedAttestation, micros{&d.CreatedAt}, micros{&d.LastUsedAt}}
}

// AddDeviceTag returns [ErrExists] when the user has that WebAuthn ID.
func (t *Tx) AddDeviceTag(ctx context.Context, d DeviceTag) error {
	return t.change(ctx, ErrExists, `INSERT INTO device_tags (`+tagColumns+`) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)
		ON CONFLICT (user_id, webauthn_id) DO NOTHING`,
		d.ID, d.UserID, d.WebAuthnID, d.PublicKey, d.Algorithm, d.Counter, d.SealedAttestation, d.CreatedAt.UnixMicro())
}

// DeviceTags returns a user's tags, oldest first.
func (r reader) DeviceTags(ctx context.Context, userID string) ([]DeviceTag, error) {
	return all(ctx, r, (*DeviceTag).fields, selectTags+` ORDER BY created_at, id`, userID)
}

// DeviceTag returns a tag, but only to its own user.
func (r reader) DeviceTag(ctx context.Context, userID, id string) (DeviceTag, error) {
	return one(ctx, r, (*DeviceTag).fields, selectTags+` AND id = $2`, userID, id)
}

// RecordTagUse saves what a check changes: Counter and LastUsedAt.
func (t *Tx) RecordTagUse(ctx context.Context, d DeviceTag) error {
	return t.change(ctx, ErrNotFound, `UPDATE device_tags SET counter = $1, last_used_at = $2 WHERE id = $3`, d.Counter, d.LastUsedAt.UnixMicro(), d.ID)
}

// RemoveDeviceTag returns [ErrNotFound] unless the tag is that user's.
func (t *Tx) RemoveDeviceTag(ctx context.Context, userID, id string) error {
	return t.change(ctx, ErrNotFound, `DELETE FROM device_tags WHERE user_id = $1 AND id = $2`, userID, id)
}

// RemoveDeviceTags deletes all of a user's tags.
func (t *Tx) RemoveDeviceTags(ctx context.Context, userID string) error {
	return t.exec(ctx, `DELETE FROM device_tags WHERE user_id = $1`, userID)
}
