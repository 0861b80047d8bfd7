package protocol

import "time"

// Codes of credential life and sessions.
const (
	CodeSessionEnded   Code = "session_ended"
	CodeStepUpRequired Code = "step_up_required"
	CodeForbidden      Code = "forbidden"
	CodeWrongState     Code = "wrong_state"
	CodeUserSuspended  Code = "user_suspended"
	CodeLinkInvalid    Code = "link_invalid"
)

// UserState says whether a user may sign in. Only [UserActive] may.
type UserState string

// The states of a user.
const (
	UserActive    UserState = "active"
	UserSuspended UserState = "suspended"
	UserClosed    UserState = "closed"
)

// Method is a kind of authenticator.
type Method string

// The methods. MethodKey covers security keys, passkeys, cards and TPMs.
const (
	MethodKey      Method = "key"
	MethodPassword Method = "password"
	MethodTOTP     Method = "totp"
	MethodCodes    Method = "codes"
	MethodSMS      Method = "sms"
	MethodEmail    Method = "email"
)

// Authenticator is anything that a user signs in with, as credential life sees it.
type Authenticator struct {
	// ID is a GUID of the verifier's, as in the audit log.
	ID          string          `json:"id"`
	Method      Method          `json:"method"`
	Name        string          `json:"name"`
	State       CredentialState `json:"state"`
	StateReason Code            `json:"stateReason,omitempty"`
	// AAL is the highest level that it reaches, with the user's password if any.
	AAL AAL `json:"aal"`
	// IAL is the identity assurance level, 1 to 3, stated at issue or recovery.
	IAL        int       `json:"ial"`
	CreatedAt  time.Time `json:"createdAt"`
	LastUsedAt time.Time `json:"lastUsedAt,omitzero"`
}

// Session is a signed-in user at one client.
type Session struct {
	ID     string `json:"id"`
	UserID string `json:"userId"`
	// Token is the session's secret. Only the reply that begins it has one.
	Token   string    `json:"token,omitempty"`
	AAL     AAL       `json:"aal"`
	AMR     []string  `json:"amr"`
	Reason  string    `json:"reason"`
	BeganAt time.Time `json:"beganAt"`
	SeenAt  time.Time `json:"seenAt"`
	// ChangesAt is when it ends, or drops from AAL3 to AAL2, unless it is used.
	ChangesAt time.Time `json:"changesAt"`
}

// SessionEvent is the body of a webhook.
type SessionEvent struct {
	// ID is the same in every try at delivery.
	ID string `json:"id"`
	// Type is "session.ended" or "session.downgraded".
	Type      string `json:"type"`
	SessionID string `json:"sessionId"`
	UserID    string `json:"userId"`
	// AAL is the new level after a downgrade.
	AAL    AAL       `json:"aal,omitempty"`
	Reason string    `json:"reason"`
	At     time.Time `json:"at"`
}

// AuthenticatorList is the reply to GET /v1/users/{id}/authenticators, and to a change of one.
type AuthenticatorList struct {
	Authenticators []Authenticator `json:"authenticators"`
	// NeedsSpare says that exactly one active authenticator reaches AAL3.
	NeedsSpare bool `json:"needsSpare"`
}

// SessionList holds a user's sessions at the calling client.
type SessionList struct {
	Sessions []Session `json:"sessions"`
}

// SessionRequest carries a session's token. In a change to a user, the session
// says who asks: the owner or staff. Without one, the client itself asks.
type SessionRequest struct {
	Session string `json:"session,omitempty"`
}

// DowngradeRequest is the body of POST /v1/sessions/downgrade.
type DowngradeRequest struct {
	SessionRequest
	AAL AAL `json:"aal"`
}

// SignOutRequest is the body of POST /v1/users/{id}/sessions/end.
type SignOutRequest struct {
	SessionRequest
	// SessionID names the one to end. Without it, all end.
	SessionID string `json:"sessionId,omitempty"`
}

// RenameRequest names an authenticator.
type RenameRequest struct {
	SessionRequest
	Name string `json:"name"`
}

// CorrectionRequest is the body of POST /v1/users/{id}/correct. What is left out
// stays, and an empty Email removes the address.
type CorrectionRequest struct {
	SessionRequest
	Username *string `json:"username,omitempty"`
	Email    *string `json:"email,omitempty"`
	Name     *string `json:"name,omitempty"`
}

// InvitationRequest asks for a one-time link.
type InvitationRequest struct {
	SessionRequest
	// IAL is how well staff checked the person's identity: 1, the default, to 3.
	IAL int `json:"ial,omitempty"`
}

// Invitation lets its holder enrol one authenticator. Give it to the owner alone.
type Invitation struct {
	// Ticket goes in a [BeginRequest]. URL opens the hosted page with it.
	Ticket string `json:"ticket"`
	URL    string `json:"url"`
}
