package store

import (
	"cmp"
	"context"
	"time"

	"example.com/keybridge/protocol"
)

// Credential is an enrolled public key.
type Credential struct {
	// ID is ours. WebAuthnID is the device's choice and stays out of the audit log.
	ID          string
	WebAuthnID  []byte
	UserID      string
	State       protocol.CredentialState
	StateReason protocol.Code

	PublicKey []byte // COSE
	Algorithm protocol.Algorithm
	Counter   uint32
	// VerifiesUser says that the device verified its user at enrolment.
	VerifiesUser             bool
	BackupEligible, BackedUp bool
	Transports               string // separated by spaces

	AttestationFormat, AttestationType string
	ClaimedKind                        protocol.Kind
	ClaimedVirtual                     bool
	// LinkID is the card link that it came through, if it was never enrolled.
	LinkID string
	// Batch is the same for keys that showed the same attestation certificates.
	Batch string
	Judgement
	CreatedAt, LastUsedAt time.Time
}

// Judgement is what an enrolment's evidence proved under one revision of trust.
type Judgement struct {
	TrustRevision                        int64
	Hardware, AAGUID, Model, TrustReason string
	ModelProven                          bool
}

const (
	enrolmentColumns = `id, webauthn_id, user_id, state, state_reason, public_key, algorithm, counter, verifies_user, backup_eligible, backed_up,
		transports, aaguid, attestation_format, attestation_type, claimed_kind, claimed_virtual, created_at,
		batch, trust_revision, hardware, model, model_proven, trust_reason`
	selectEnrolled = `SELECT ` + enrolmentColumns + `, COALESCE(link_id, ''), last_used_at FROM credentials`
)

func (c *Credential) fields() []any {
	return []any{
		&c.ID, &c.WebAuthnID, &c.UserID, &c.State, &c.StateReason, &c.PublicKey, &c.Algorithm, &c.Counter, &c.VerifiesUser, &c.BackupEligible, &c.BackedUp,
		&c.Transports, &c.AAGUID, &c.AttestationFormat, &c.AttestationType, &c.ClaimedKind, &c.ClaimedVirtual,
		micros{&c.CreatedAt},
		&c.Batch, &c.TrustRevision, &c.Hardware, &c.Model, &c.ModelProven, &c.TrustReason, &c.LinkID, micros{&c.LastUsedAt},
	}
}

// AddCredential returns [ErrExists] when anyone has that WebAuthn ID.
func (t *Tx) AddCredential(ctx context.Context, c Credential, sealedEvidence []byte) error {
	err := t.change(ctx, ErrExists, `INSERT INTO credentials (`+enrolmentColumns+`, link_id)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19, $20, $21, $22, $23, $24, $25)
		ON CONFLICT (webauthn_id) DO NOTHING`,
		c.ID, c.WebAuthnID, c.UserID, c.State, c.StateReason, c.PublicKey, c.Algorithm, c.Counter, c.VerifiesUser, c.BackupEligible, c.BackedUp,
		c.Transports, c.AAGUID, c.AttestationFormat, c.AttestationType, c.ClaimedKind, c.ClaimedVirtual, c.CreatedAt.UnixMicro(),
		c.Batch, c.TrustRevision, c.Hardware, c.Model, c.ModelProven, c.TrustReason, orNull(c.LinkID))
	if err != nil {
		return err
	}
	return t.exec(ctx, `INSERT INTO enrolment_evidence (credential_id, sealed_evidence) VALUES ($1, $2)`, c.ID, sealedEvidence)
}

// Credential returns the credential with this WebAuthn ID.
func (r reader) Credential(ctx context.Context, webauthnID []byte) (Credential, error) {
	return one(ctx, r.brief(), (*Credential).fields, selectEnrolled+` WHERE webauthn_id = $1`, webauthnID)
}

// Credentials returns a user's credentials, oldest first.
func (r reader) Credentials(ctx context.Context, userID string) ([]Credential, error) {
	return all(ctx, r.brief(), (*Credential).fields, selectEnrolled+` WHERE user_id = $1 ORDER BY created_at, id`, userID)
}

// Evidence returns the sealed response that enrolled a credential.
func (r reader) Evidence(ctx context.Context, id string) ([]byte, error) {
	return one(ctx, r, scalar[[]byte], `SELECT sealed_evidence FROM enrolment_evidence WHERE credential_id = $1`, id)
}

// LockCredential returns the credential with this WebAuthn ID, which nobody else
// can change until the transaction ends.
func (t *Tx) LockCredential(ctx context.Context, webauthnID []byte) (Credential, error) {
	return one(ctx, t.reader, (*Credential).fields, selectEnrolled+` WHERE webauthn_id = $1`+t.forUpdate, webauthnID)
}

// LockSigner is [Tx.LockUser] and then [Tx.LockCredential], in one round trip.
func (t *Tx) LockSigner(ctx context.Context, userID string, webauthnID []byte) (User, Credential, error) {
	var users []User
	if err := t.hold(ctx, collect(&users, (*User).fields, t.userLock(), userID)); err != nil {
		return User{}, Credential{}, err
	}
	c, err := t.LockCredential(ctx, webauthnID)
	if err != nil || len(users) == 0 {
		return User{}, Credential{}, cmp.Or(err, ErrNotFound)
	}
	return users[0], c, nil
}

// ActiveEnrolled returns the next active credentials by ID, without those that came through a link.
func (r reader) ActiveEnrolled(ctx context.Context, after string, limit int) ([]Credential, error) {
	return all(ctx, r, (*Credential).fields, selectEnrolled+` WHERE id > $1 AND state = $2 AND link_id IS NULL ORDER BY id LIMIT $3`,
		after, protocol.CredentialActive, limit)
}

// SetJudgement saves a newer judgement of a credential.
func (t *Tx) SetJudgement(ctx context.Context, id string, j Judgement) error {
	return t.exec(ctx, `UPDATE credentials SET trust_revision = $1, hardware = $2, model = $3, model_proven = $4, trust_reason = $5, aaguid = $6
		WHERE id = $7 AND trust_revision <= $1`, j.TrustRevision, j.Hardware, j.Model, j.ModelProven, j.TrustReason, j.AAGUID, id)
}

// RecordUse saves what a sign-in changes: Counter, BackedUp and LastUsedAt, of a locked credential.
func (t *Tx) RecordUse(ctx context.Context, c Credential) error {
	return t.later(ctx, `UPDATE credentials SET counter = $1, backed_up = $2, last_used_at = $3 WHERE id = $4`,
		c.Counter, c.BackedUp, c.LastUsedAt.UnixMicro(), c.ID)
}
