package store

import (
	"context"
	"fmt"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
)

// Action is what an audit event records. Stored values never change.
type Action string

// The actions.
const (
	KeyCreated       Action = "api_key_created"
	KeyRevoked       Action = "api_key_revoked"
	AuditBegan       Action = "audit_began"
	AuditPruned      Action = "audit_pruned"
	UserCreated      Action = "user_created"
	Registration     Action = "registration"
	Authentication   Action = "authentication"
	Signature        Action = "signature"
	KeyRotated       Action = "signing_key_rotated"
	CardLinked       Action = "card_linked"
	CardUnlinked     Action = "card_unlinked"
	TrustChanged     Action = "trust_changed"
	TPMCertified     Action = "tpm_certified"
	SettingsChanged  Action = "settings_changed"
	UserSuspended    Action = "user_suspended"
	UserReinstated   Action = "user_reinstated"
	UserCorrected    Action = "user_corrected"
	UserClosed       Action = "user_closed"
	StaffAdded       Action = "staff_added"
	StaffRemoved     Action = "staff_removed"
	Invitation       Action = "link_issued"
	SessionBegan     Action = "session_began"
	SessionLowered   Action = "session_lowered"
	SessionEnded     Action = "session_ended"
	Issue            Action = "credential_issued"
	Renaming         Action = "credential_renamed"
	Reinstatement    Action = "credential_reinstated"
	Reset            Action = "credential_reset"
	Recovery         Action = "credential_recovered"
	Revocation       Action = "credential_revoked"
	MasterKeyRotated Action = "master_key_rotated"
	DataKeyRotated   Action = "data_key_rotated"
	BackupMade       Action = "backup_made"
	BackupRestored   Action = "backup_restored"
	DatabaseMoved    Action = "database_moved"
	Suspension       Action = "credential_suspended"
)

// OK is the outcome of an action that was not refused.
const OK protocol.Code = "ok"

// Event is an entry of the audit log. It names people and devices only by our
// own random IDs, and Detail never holds a caller's text.
type Event struct {
	At     time.Time
	Action Action
	// Outcome is [OK] or the code of the refusal.
	Outcome                                    protocol.Code
	ClientID, UserID, CredentialID, CeremonyID string
	Detail                                     string
}

// Audit appends an event, and takes no lock. Before [Store.SignEventsWith] the
// event gets no MAC, so the sealer will reject it.
func (t *Tx) Audit(ctx context.Context, e Event) error {
	id := uuid.NewString()
	var mac []byte
	if t.signEvent != nil {
		mac = t.signEvent(id, e)
	}
	err := t.later(ctx, `INSERT INTO audit_events (occurred_at, action, outcome, client_id, user_id, credential_id, ceremony_id, detail, id, mac)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)`,
		e.At.UnixMicro(), e.Action, e.Outcome, orNull(e.ClientID), orNull(e.UserID), orNull(e.CredentialID), orNull(e.CeremonyID), e.Detail, id, mac)
	if err != nil {
		return fmt.Errorf("append an audit event: %w", err)
	}
	return nil
}

// Events returns the latest events, newest first.
func (r reader) Events(ctx context.Context, limit int) ([]Event, error) {
	fields := func(e *Event) []any {
		return []any{micros{&e.At}, &e.Action, &e.Outcome, &e.ClientID, &e.UserID, &e.CredentialID, &e.CeremonyID, &e.Detail}
	}
	return all(ctx, r, fields, `SELECT occurred_at, action, outcome, COALESCE(client_id, ''), COALESCE(user_id, ''),
		COALESCE(credential_id, ''), COALESCE(ceremony_id, ''), detail FROM audit_events ORDER BY seq DESC LIMIT $1`, limit)
}
