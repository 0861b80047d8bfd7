package protocol

import "time"

// Codes of the verifier.
const (
	CodeUnauthorized  Code = "unauthorized"
	CodeTLSRequired   Code = "tls_required"
	CodeUnavailable   Code = "unavailable"
	CodeUserExists    Code = "user_exists"
	CodeUserUnknown   Code = "user_unknown"
	CodeNotEnrolled   Code = "not_enrolled"
	CodeUserMismatch  Code = "user_mismatch"
	CodeReplayed      Code = "replayed"
	CodeCloneDetected Code = "clone_detected"

	CodeCeremonyUnknown     Code = "ceremony_unknown"
	CodeCeremonyExpired     Code = "ceremony_expired"
	CodeCredentialExists    Code = "credential_exists"    //nolint:gosec // a code, not a secret
	CodeCredentialUnknown   Code = "credential_unknown"   //nolint:gosec // a code, not a secret
	CodeCredentialSuspended Code = "credential_suspended" //nolint:gosec // a code, not a secret

	CodeResponseMalformed  Code = "response_malformed"
	CodeTypeMismatch       Code = "type_mismatch"
	CodeChallengeMismatch  Code = "challenge_mismatch"
	CodeOriginMismatch     Code = "origin_mismatch"
	CodeCrossOrigin        Code = "cross_origin"
	CodeRPIDMismatch       Code = "rp_id_mismatch"
	CodeUserNotPresent     Code = "user_not_present"
	CodeUserNotVerified    Code = "user_not_verified"
	CodeBackupFlagsInvalid Code = "backup_flags_invalid"
	CodeKeyNotAllowed      Code = "key_not_allowed"
	CodeAttestationInvalid Code = "attestation_invalid"
	CodeSignatureInvalid   Code = "signature_invalid"
)

// UserRequest is the body of the verifier's POST /v1/users, where Email and Name
// are optional, and of POST /v1/users/search, which takes Username or Email.
type UserRequest struct {
	Username string `json:"username,omitempty"`
	Email    string `json:"email,omitempty"`
	Name     string `json:"name,omitempty"`
}

// User is an account at the verifier.
type User struct {
	// ID is a GUID that never changes. It is the subject of result tokens.
	ID       string `json:"id"`
	Username string `json:"username"`
	Email    string `json:"email,omitempty"`
	// Name is what people call the user. It need not be unique.
	Name  string    `json:"name,omitempty"`
	State UserState `json:"state"`
	// Staff may use the console and act on other users.
	Staff     bool      `json:"staff,omitempty"`
	CreatedAt time.Time `json:"createdAt"`
}

// UserList is the reply to POST /v1/users/search.
type UserList struct {
	Users []User `json:"users"`
}

// BeginRequest is the body of POST /v1/registrations and /v1/authentications.
type BeginRequest struct {
	Username string `json:"username,omitempty"`
	// Discoverable lets an authentication leave Username out. The device then
	// offers its discoverable credentials, and any enrolled user can sign in.
	Discoverable bool `json:"discoverable,omitempty"`
	// UserVerification is [Preferred] by default. [Required] is enforced.
	UserVerification Requirement `json:"userVerification,omitempty"`

	// The rest is for a registration. Session is the token of the user's own
	// recent sign-in, which a further key takes. Ticket is from an administrator's
	// one-time link. With neither, the client vouches for a first key, at IAL.
	Session string `json:"session,omitempty"`
	Ticket  string `json:"ticket,omitempty"`
	IAL     int    `json:"ial,omitempty"`
	// Replaces is the [Authenticator.ID] of a suspended one that this recovers.
	Replaces string `json:"replaces,omitempty"`
}

// Registration is an enrolment that has begun.
type Registration struct {
	ID        string          `json:"id"`
	PublicKey CreationOptions `json:"publicKey"`
}

// Authentication is a sign-in that has begun.
type Authentication struct {
	ID        string         `json:"id"`
	PublicKey RequestOptions `json:"publicKey"`
}

// FinishRegistrationRequest is the body of POST /v1/registrations/{id}/finish.
type FinishRegistrationRequest struct {
	Credential RegistrationResponse `json:"credential"`
}

// FinishAuthenticationRequest is the body of POST /v1/authentications/{id}/finish.
type FinishAuthenticationRequest struct {
	Credential AuthenticationResponse `json:"credential"`
	// BeginSession asks a sign-in for a session. Session is the token of one to
	// step up from, such as a password's, and implies it.
	BeginSession bool   `json:"beginSession,omitempty"`
	Session      string `json:"session,omitempty"`
}

// RegistrationResult is the reply to an enrolment that was accepted.
type RegistrationResult struct {
	EnrolledCredential
	// Card is as in [AuthenticationResult].
	Card   *CardHolder `json:"card,omitempty"`
	Checks []Check     `json:"checks"`
}

// AuthenticationResult is the reply to a sign-in that was accepted.
type AuthenticationResult struct {
	User       User               `json:"user"`
	Credential EnrolledCredential `json:"credential"`
	AAL        AAL                `json:"aal"`
	// AMR holds RFC 8176 values, and Reason explains AAL to a person.
	AMR    []string `json:"amr"`
	Reason string   `json:"reason"`
	// Card is set when a card's trusted certificate named its holder.
	Card *CardHolder `json:"card,omitempty"`
	// Virtual repeats the credential's label.
	Virtual bool `json:"virtual,omitempty"`
	// Session is set if one was asked for.
	Session *Session `json:"session,omitempty"`
	// Token is a short-lived JWT for the client that began the sign-in.
	Token  string  `json:"token"`
	Checks []Check `json:"checks"`
}

// AAL is an authenticator assurance level of NIST SP 800-63B.
type AAL string

// The levels that the verifier gives.
const (
	AAL1 AAL = "AAL1"
	AAL2 AAL = "AAL2"
	AAL3 AAL = "AAL3"
)

// Check is one thing that the verifier checked and found good.
type Check struct {
	// Name is a short word such as "origin" or "counter". Detail is for people
	// and may change.
	Name   string `json:"name"`
	Detail string `json:"detail"`
}

// CredentialState says whether a credential may sign in. Only
// [CredentialActive] may; later releases can add states.
type CredentialState string

// The states of a credential.
const (
	CredentialActive    CredentialState = "active"
	CredentialSuspended CredentialState = "suspended"
	// CredentialRecovering awaits its replacement, after a reset by staff.
	CredentialRecovering CredentialState = "recovering"
	CredentialRevoked    CredentialState = "revoked"
)

// EnrolledCredential is what the verifier knows about a credential.
type EnrolledCredential struct {
	// ID is the WebAuthn credential ID.
	ID Bytes `json:"id"`
	// AuthenticatorID is its [Authenticator.ID].
	AuthenticatorID string          `json:"authenticatorId"`
	UserID          string          `json:"userId"`
	State           CredentialState `json:"state"`
	// StateReason is the code of the refusal that suspended it.
	StateReason Code               `json:"stateReason,omitempty"`
	Algorithm   Algorithm          `json:"algorithm"`
	Counter     uint32             `json:"counter"`
	Attestation AttestationVerdict `json:"attestation"`
	// BackupEligible means that the key can be synced to other devices.
	BackupEligible bool     `json:"backupEligible"`
	BackedUp       bool     `json:"backedUp"`
	Transports     []string `json:"transports,omitempty"`
	// Kind and Virtual are what the bridge claimed at enrolment, unproven.
	Kind       Kind      `json:"kind,omitempty"`
	Virtual    bool      `json:"virtual,omitempty"`
	CreatedAt  time.Time `json:"createdAt"`
	LastUsedAt time.Time `json:"lastUsedAt,omitzero"`
}

// CredentialList is the reply to GET /v1/users/{id}/credentials.
type CredentialList struct {
	Credentials []EnrolledCredential `json:"credentials"`
}

// AttestationVerdict says what a credential's attestation proves.
type AttestationVerdict struct {
	// Format is the WebAuthn statement format, such as "packed".
	Format string `json:"format"`
	// AAGUID names the device's model. It is a claim unless Trusted.
	AAGUID string `json:"aaguid"`
	// Model is the model's name, where trusted evidence gives one.
	Model string `json:"model,omitempty"`
	// Trusted means that the statement, or a card's certificate, chains to one
	// of the operator's roots.
	Trusted bool   `json:"trusted"`
	Reason  string `json:"reason"`
}

// CardHolder is what a card's certificate says. FASCN and UUID name the card,
// and change when it is reissued.
type CardHolder struct {
	Name  string `json:"name,omitempty"`
	UPN   string `json:"upn,omitempty"`
	EDIPI string `json:"edipi,omitempty"`
	FASCN string `json:"fascn,omitempty"`
	UUID  string `json:"uuid,omitempty"`
}
