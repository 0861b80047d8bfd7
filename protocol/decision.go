package protocol

import (
	"encoding/json"
	"time"
)

// Causes of a declined decision, besides the refusals of its step-up, [CodeCancelled] and [CodeTimeout].
const (
	CodeStepUpTooWeak Code = "step_up_too_weak"
	CodeFactorTooNew  Code = "factor_too_new"
	CodeRejected      Code = "rejected"
)

// Outcome is where a decision stands. Only [Allow] lets an action go ahead.
type Outcome string

// The outcomes.
const (
	Allow    Outcome = "allow"
	StepUp   Outcome = "step_up"
	Hold     Outcome = "hold"
	Declined Outcome = "declined"
)

// Context says where the person is. What is left out counts as new.
type Context struct {
	// Address is the person's IP address, as the client saw it.
	Address string `json:"address,omitempty"`
	// Device is the cookie value that an earlier reply gave.
	Device string `json:"device,omitempty"`
	// DeviceTag is the proof from a check of the computer's device tag.
	DeviceTag string `json:"deviceTag,omitempty"`
}

// A Reason is a rule that matched.
type Reason struct {
	Rule string `json:"rule"`
	Text string `json:"text"`
	// Assumed says that the rule could not be evaluated, and so was applied.
	Assumed bool `json:"assumed,omitempty"`
}

// DecisionRequest describes an action of a session's user.
type DecisionRequest struct {
	Session string `json:"session"`
	Action  string `json:"action"`
	// Facts is an object with the members that the policy declares for the action.
	Facts json.RawMessage `json:"facts,omitempty"`
	// Statement is what the person and a reviewer are shown, as for a signature.
	Statement string  `json:"statement,omitempty"`
	Context   Context `json:"context,omitzero"`
}

// Decision is the state of one transaction.
type Decision struct {
	ID        string          `json:"id"`
	UserID    string          `json:"userId"`
	Action    string          `json:"action"`
	Facts     json.RawMessage `json:"facts"`
	Statement string          `json:"statement"`
	Outcome   Outcome         `json:"outcome"`
	Reasons   []Reason        `json:"reasons"`
	// Level and Key are what a step-up takes. After a hold it is still due.
	Level AAL  `json:"level,omitempty"`
	Key   bool `json:"key,omitempty"`
	// Cause says why it was declined.
	Cause     Code      `json:"cause,omitempty"`
	CreatedAt time.Time `json:"createdAt"`
	// ExpiresAt is when a step-up or hold that is still open is declined.
	ExpiresAt time.Time `json:"expiresAt,omitzero"`
	// Device is a new value for the device cookie, after a step-up.
	Device string `json:"device,omitempty"`
}

// StepUpRequest is one move in a decision's step-up.
type StepUpRequest struct {
	Session string `json:"session"`
	// ShowStatement has the bridge show the statement, and the key sign it. A browser's own WebAuthn cannot.
	ShowStatement bool `json:"showStatement,omitempty"`
	// Ceremony and Credential finish a step-up with a key.
	Ceremony   string                  `json:"ceremony,omitempty"`
	Credential *AuthenticationResponse `json:"credential,omitempty"`
	// Method and Code do so with a one-time code.
	Method Method `json:"method,omitempty"`
	Code   string `json:"code,omitempty"`
}

// DecisionEvent is the webhook for a decision that changed without its client.
type DecisionEvent struct {
	// ID is the same in every try at delivery.
	ID string `json:"id"`
	// Type is "decision.changed".
	Type       string    `json:"type"`
	DecisionID string    `json:"decisionId"`
	UserID     string    `json:"userId"`
	Outcome    Outcome   `json:"outcome"`
	At         time.Time `json:"at"`
}

// RememberRequest makes the place of a fresh two-factor sign-in a known one.
type RememberRequest struct {
	Session string  `json:"session"`
	Context Context `json:"context"`
}

// Remembered has the value for the device cookie.
type Remembered struct {
	Device string `json:"device"`
}
