package settings

import (
	"time"

	"example.com/keybridge/protocol"
)

// Values is every setting: a profile's, with the operator's changes.
type Values struct {
	Profile string

	// PasswordMinimum is for a password alone, and PasswordMinimumWithKey beside a key.
	PasswordMinimum, PasswordMinimumWithKey int
	// PasswordClasses is how many of upper, lower, digit and special it must hold.
	PasswordClasses int
	// PasswordHistory is how many earlier passwords cannot be used again.
	PasswordHistory int
	// PasswordMaxAge is 0 for no expiry. PasswordMinAge is the time between changes.
	PasswordMaxAge, PasswordMinAge time.Duration

	LockoutFailures int
	// LockoutTime is 0 when only an administrator unlocks.
	LockoutTime time.Duration
	// EmailIsFactor counts an emailed code as a second factor. SP 800-63B does not.
	EmailIsFactor bool

	// Session holds the limits of AAL1 and AAL2.
	Session, SessionAAL3 Limits
	// TwoAuthenticators holds a user at AAL2 until they have two that reach AAL3.
	TwoAuthenticators bool

	AuditRetention time.Duration

	// CustomerChecks turns on the returning-customer and email-change rules, and Questions their fallback.
	CustomerChecks, Questions bool
	SignUp                    bool
	// SignUpWork is the most hashes that the bot check takes.
	SignUpWork int
	// SSNLimit is how many SSNs one account may use in a year.
	SSNLimit               int
	SSNLastYear, SSNStepUp bool

	RaisedRisk   bool
	ScoreTimeout time.Duration
	// CoolingOff is how long no step-up passes after one factor has added another.
	CoolingOff time.Duration

	// SMTP, SMSWebhook and ScoreURL are URLs, which may hold secrets.
	SMTP, MailFrom, SMSWebhook, ScoreURL string
	// Organisation identifies the operator in tokens. "" stands for the origin's host.
	Organisation string
	// Contact is whom a notice tells people to turn to.
	Contact string
}

// Limits bound a session, from its oldest factor and from its last use.
type Limits struct{ Total, Idle time.Duration }

// LimitsOf returns the limits of a level.
func (v *Values) LimitsOf(aal protocol.AAL) Limits {
	if aal == protocol.AAL3 {
		return v.SessionAAL3
	}
	return v.Session
}

const (
	day            = 24 * time.Hour
	defaultContact = "your administrator"
)

// profile returns a named profile's values. None weakens a hardware sign-in.
func profile(name string) (v Values, known bool) {
	v = Values{
		Profile: name, LockoutFailures: 10, AuditRetention: 400 * day,
		SignUpWork: 100_000, SSNLimit: 20, CoolingOff: day, ScoreTimeout: 500 * time.Millisecond, Contact: defaultContact,
		Session: Limits{12 * time.Hour, 30 * time.Minute}, SessionAAL3: Limits{8 * time.Hour, 15 * time.Minute},
	}
	switch name {
	case "nist":
		v.PasswordMinimum, v.PasswordMinimumWithKey, v.LockoutTime = 15, 8, 20*time.Minute
	case "irs":
		v.PasswordMinimum, v.PasswordMinimumWithKey, v.PasswordClasses = 8, 8, 4
		v.LockoutTime, v.EmailIsFactor = 15*time.Minute, true
		v.CustomerChecks, v.Questions, v.SignUp = true, true, true
	case "idfed":
		v.PasswordMinimum, v.PasswordMinimumWithKey, v.PasswordClasses = 7, 7, 3
		v.PasswordMaxAge, v.PasswordHistory, v.PasswordMinAge = 60*day, 12, 48*time.Hour
		v.LockoutFailures, v.EmailIsFactor = 5, true
	default:
		return Values{}, false
	}
	return v, true
}
