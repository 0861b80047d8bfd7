package protocol

import "time"

// Codes of passwords and one-time codes.
const (
	CodeSignInRefused   Code = "sign_in_refused"
	CodePasswordWrong   Code = "password_wrong"
	CodePasswordRefused Code = "password_refused"
	CodeCodeWrong       Code = "code_wrong"
	CodeLockedOut       Code = "locked_out"
)

// Step is what a right password still needs before it gives a session.
type Step string

// The steps.
const (
	StepKey         Step = "key"
	StepNewPassword Step = "new_password"
)

// PasswordSignIn signs in with a password.
type PasswordSignIn struct {
	Username string `json:"username"`
	Password string `json:"password"`
	// Session is the token of a session to step up from.
	Session string `json:"session,omitempty"`
	// Context is for the returning-customer rules.
	Context Context `json:"context,omitzero"`
}

// PasswordContinuation takes the step that a [FactorResult] asked for.
type PasswordContinuation struct {
	Pending string `json:"pending"`
	// Session is the token of the session that the user's key began, for [StepKey].
	Session string `json:"session,omitempty"`
	// NewPassword is for [StepNewPassword].
	NewPassword string `json:"newPassword,omitempty"`
}

// CodeRequest asks for a code to be sent, or with Code presents one.
type CodeRequest struct {
	// Session is the token of the session that the password began.
	Session string `json:"session"`
	Method  Method `json:"method"`
	Code    string `json:"code,omitempty"`
}

// FactorResult is the reply to a right password or code. It has either Session
// and Token, or Next and Pending.
type FactorResult struct {
	User    User     `json:"user"`
	AAL     AAL      `json:"aal,omitempty"`
	AMR     []string `json:"amr,omitempty"`
	Reason  string   `json:"reason,omitempty"`
	Session *Session `json:"session,omitempty"`
	// Token is the same short-lived JWT that a key's sign-in gives.
	Token string `json:"token,omitempty"`
	// SecondFactors is what the user has that would raise an AAL1 session.
	SecondFactors []Method `json:"secondFactors,omitempty"`
	Next          Step     `json:"next,omitempty"`
	Pending       string   `json:"pending,omitempty"`
	// Reasons explain [StepOutOfBand].
	Reasons []Reason `json:"reasons,omitempty"`
	// Device is a new value for the device cookie.
	Device string `json:"device,omitempty"`
}

// FactorStatus describes a user's factors other than keys, and their lockout.
type FactorStatus struct {
	Password bool `json:"password"`
	// PasswordNeedsKey marks a password that is too short to be used alone.
	PasswordNeedsKey  bool      `json:"passwordNeedsKey,omitempty"`
	PasswordExpiresAt time.Time `json:"passwordExpiresAt,omitzero"`
	SecondFactors     []Method  `json:"secondFactors,omitempty"`
	CodesLeft         int       `json:"codesLeft"`
	Phone             string    `json:"phone,omitempty"`
	Questions         []string  `json:"questions,omitempty"`
	Failures          int       `json:"failures"`
	Locked            bool      `json:"locked"`
	// LockedUntil is absent when only an administrator unlocks.
	LockedUntil time.Time `json:"lockedUntil,omitzero"`
}

// FactorRequest gives a user a factor. Each route reads the members that it needs.
type FactorRequest struct {
	// Session or Ticket is the permission. With neither, the client vouches.
	Session  string `json:"session,omitempty"`
	Ticket   string `json:"ticket,omitempty"`
	Replaces string `json:"replaces,omitempty"`
	IAL      int    `json:"ial,omitempty"`

	Password  string `json:"password,omitempty"`
	Phone     string `json:"phone,omitempty"`
	Enrolment string `json:"enrolment,omitempty"`
	Code      string `json:"code,omitempty"`
}

// TOTPEnrolment is what an authenticator app needs, in three forms.
type TOTPEnrolment struct {
	// Enrolment comes back with the app's first code.
	Enrolment string `json:"enrolment"`
	Secret    string `json:"secret"`
	URL       string `json:"url"`
	PNG       Bytes  `json:"png"`
}

// PrintedCodes is a new set of one-time codes. It cannot be fetched again.
type PrintedCodes struct {
	Codes []string `json:"codes"`
}

// EnrolmentCodeRequest asks for the emailed code that a first key takes, or with Code presents it.
type EnrolmentCodeRequest struct {
	Username string `json:"username"`
	Code     string `json:"code,omitempty"`
}

// EnrolmentTicket admits a first key.
type EnrolmentTicket struct {
	Ticket string `json:"ticket"`
}

// CodeSent says that a code is on its way.
type CodeSent struct {
	ExpiresAt time.Time `json:"expiresAt"`
}
