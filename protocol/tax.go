package protocol

import "time"

// Codes of sign-up and security questions.
const (
	CodeBotCheckFailed Code = "bot_check_failed"
	CodeAnswerWrong    Code = "answer_wrong"
)

// StepOutOfBand asks a returning customer for a code or a key, or failing that a question.
const StepOutOfBand Step = "out_of_band"

// MethodQuestion is a security question. It is no factor, and raises no level.
const MethodQuestion Method = "question"

// BotChallenge is a proof-of-work puzzle in ALTCHA's format: find the number
// for which SHA-256 of the salt and its decimal digits is Challenge.
type BotChallenge struct {
	Algorithm string `json:"algorithm"`
	Challenge string `json:"challenge"`
	MaxNumber int64  `json:"maxNumber"`
	Salt      string `json:"salt"`
	Signature string `json:"signature"`
}

// SignUpRequest asks for an account.
type SignUpRequest struct {
	UserRequest
	Password string `json:"password"`
	// BotCheck is the base64 of the challenge's JSON, with the member "number" added.
	BotCheck string `json:"botCheck"`
}

// SignUp is an account that awaits its emailed code.
type SignUp struct {
	Pending   string    `json:"pending"`
	ExpiresAt time.Time `json:"expiresAt"`
}

// SignUpCode finishes a sign-up.
type SignUpCode struct {
	Pending string  `json:"pending"`
	Code    string  `json:"code"`
	Context Context `json:"context,omitzero"`
}

// OutOfBandRequest is one move in verifying a customer: during a sign-in with
// Pending, or later with Session.
type OutOfBandRequest struct {
	Pending string `json:"pending,omitempty"`
	Session string `json:"session,omitempty"`
	Method  Method `json:"method,omitempty"`
	// Code is the one-time code or, with [MethodQuestion], the answer.
	Code    string  `json:"code,omitempty"`
	Context Context `json:"context,omitzero"`
}

// Question is a security question. Answer is only ever sent to the verifier.
type Question struct {
	Question string `json:"question"`
	Answer   string `json:"answer,omitempty"`
	// ExpiresAt is set when it is asked.
	ExpiresAt time.Time `json:"expiresAt,omitzero"`
}

// QuestionsRequest sets the three questions of a session's user.
type QuestionsRequest struct {
	Session   string     `json:"session"`
	Questions []Question `json:"questions"`
}

// FilingRequest describes a federal return that is about to be filed.
type FilingRequest struct {
	Session      string `json:"session"`
	PrimarySSN   string `json:"primarySsn"`
	SecondarySSN string `json:"secondarySsn,omitempty"`
	// ResidentStateReturns counts all that go with this federal return.
	ResidentStateReturns *int `json:"residentStateReturns"`
	// BankDetails is "none", "typed", "prefilled" or "confirmed", which is prefilled and then confirmed by the taxpayer.
	BankDetails string `json:"bankDetails"`
	// DocumentSHA256 ties the statement to the return.
	DocumentSHA256 Bytes   `json:"documentSha256,omitempty"`
	Context        Context `json:"context,omitzero"`
}

// FilingFacts is what the verifier states about a return. Only [Allow] lets it be filed.
type FilingFacts struct {
	Outcome Outcome  `json:"outcome"`
	Reasons []Reason `json:"reasons"`
	UserID  string   `json:"userId"`
	// EmailVerification and TextVerification are "none", "earlier" or "this_session".
	EmailVerification string `json:"emailVerification"`
	TextVerification  string `json:"textVerification"`
	OutOfBandFailed   bool   `json:"outOfBandFailed"`
	ExtraFactor       bool   `json:"extraFactor"`
	// EmailChangedByQuestionAt is when a security question last admitted a new address.
	EmailChangedByQuestionAt time.Time     `json:"emailChangedByQuestionAt,omitzero"`
	Authentication           SignInSummary `json:"authentication"`
	SSNDuplicate             bool          `json:"ssnDuplicate"`
	// ReviewCodes has 6, "SSN DUP", or is empty.
	ReviewCodes          []int  `json:"reviewCodes"`
	ResidentStateReturns int    `json:"residentStateReturns"`
	BankDetails          string `json:"bankDetails"`
	DocumentSHA256       Bytes  `json:"documentSha256,omitempty"`
}

// SignInSummary says how the filer was authenticated.
type SignInSummary struct {
	AAL          AAL       `json:"aal"`
	AMR          []string  `json:"amr"`
	At           time.Time `json:"at"`
	KnownAddress bool      `json:"knownAddress"`
	KnownDevice  bool      `json:"knownDevice"`
	DeviceTag    bool      `json:"deviceTag"`
}

// Filing is the facts, and a JWT that has them as its claim "filing".
type Filing struct {
	FilingFacts
	Statement string `json:"statement,omitempty"`
}
