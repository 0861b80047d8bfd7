package settings

import (
	"errors"
	"fmt"
	"math"
	"net/mail"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"example.com/keybridge/verifier/internal/transport"
)

// A field is one setting of some [Values]. Its name is stored, and never changes.
type field struct {
	name string
	set  func(text string) error
	show func() string
}

func (v *Values) fields() []field {
	return []field{
		duration("audit.retention", &v.AuditRetention, day),
		flag("codes.email-is-factor", &v.EmailIsFactor),
		flag("credentials.require-two", &v.TwoAuthenticators),
		flag("customers.checks", &v.CustomerChecks),
		flag("customers.questions", &v.Questions),
		line("federation.organisation", &v.Organisation),
		number("lockout.failures", &v.LockoutFailures, 1, 100),
		duration("lockout.time", &v.LockoutTime, 0),
		{"mail.from", func(text string) error { v.MailFrom = text; _, err := mail.ParseAddress(text); return err }, func() string { return v.MailFrom }},
		address("mail.smtp", &v.SMTP, "smtp", "smtps"),
		number("password.classes", &v.PasswordClasses, 0, 4),
		number("password.history", &v.PasswordHistory, 0, 24),
		duration("password.max-age", &v.PasswordMaxAge, 0),
		duration("password.min-age", &v.PasswordMinAge, 0),
		number("password.minimum", &v.PasswordMinimum, 7, 64),
		number("password.minimum-with-key", &v.PasswordMinimumWithKey, 7, 64),
		duration("risk.cooling-off", &v.CoolingOff, 0),
		flag("risk.raised", &v.RaisedRisk),
		duration("risk.score-timeout", &v.ScoreTimeout, 10*time.Millisecond),
		webAddress("risk.score-url", &v.ScoreURL),
		duration("session.aal3-idle", &v.SessionAAL3.Idle, time.Minute),
		duration("session.aal3-total", &v.SessionAAL3.Total, time.Minute),
		duration("session.idle", &v.Session.Idle, time.Minute),
		duration("session.total", &v.Session.Total, time.Minute),
		flag("signup.open", &v.SignUp),
		number("signup.work", &v.SignUpWork, 1000, 10_000_000),
		webAddress("sms.webhook", &v.SMSWebhook),
		line("support.contact", &v.Contact),
		flag("tax.ssn-last-year", &v.SSNLastYear),
		number("tax.ssn-limit", &v.SSNLimit, 2, 100_000),
		flag("tax.ssn-step-up", &v.SSNStepUp),
	}
}

func flag(name string, to *bool) field {
	return field{name, func(text string) (err error) {
		if *to, err = strconv.ParseBool(text); err != nil {
			return errors.New("write true or false")
		}
		return nil
	}, func() string { return strconv.FormatBool(*to) }}
}

func number(name string, to *int, least, most int) field {
	return field{name, func(text string) (err error) {
		if *to, err = strconv.Atoi(text); err != nil || *to < least || *to > most {
			return fmt.Errorf("write a whole number from %d to %d", least, most)
		}
		return nil
	}, func() string { return strconv.Itoa(*to) }}
}

func duration(name string, to *time.Duration, least time.Duration) field {
	return field{name, func(text string) (err error) {
		*to, err = ParseDuration(text, least)
		return err
	}, func() string { return ShowDuration(*to) }}
}

// ParseDuration reads a time as Go does, or whole days. Its error says what to write.
func ParseDuration(text string, least time.Duration) (d time.Duration, err error) {
	const mostDays = uint64(math.MaxInt64 / day)
	if days, notDays := strconv.ParseUint(strings.TrimSuffix(text, "d"), 10, 32); notDays == nil && strings.HasSuffix(text, "d") && days <= mostDays {
		d = time.Duration(days) * day
	} else {
		d, err = time.ParseDuration(text)
	}
	if err != nil || d < least {
		return 0, fmt.Errorf("write a time of at least %s, like 20m, 12h or 90d", ShowDuration(least))
	}
	return d, nil
}

func line(name string, to *string) field {
	return field{name, func(text string) error {
		if *to = text; len(text) > 200 || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
			return errors.New("write one line of up to 200 bytes")
		}
		return nil
	}, func() string { return *to }}
}

// webAddress is an [address] that is never called in the clear across a network.
func webAddress(name string, to *string) field {
	f := address(name, to, "https", "http")
	return field{name, func(text string) error {
		if !transport.SafeURL(text) {
			return errors.New("write a URL that begins https://, or http:// on loopback")
		}
		return f.set(text)
	}, f.show}
}

// ShowDuration undoes [ParseDuration].
func ShowDuration(d time.Duration) string {
	for _, unit := range []struct {
		size time.Duration
		sign string
	}{{day, "d"}, {time.Hour, "h"}, {time.Minute, "m"}} {
		if d%unit.size == 0 {
			return fmt.Sprint(int64(d/unit.size), unit.sign)
		}
	}
	return d.String()
}

// address shows only scheme and host, since the rest may be a secret.
func address(name string, to *string, schemes ...string) field {
	return field{name, func(text string) error {
		if u, err := url.Parse(text); err != nil || u.Hostname() == "" || !slices.Contains(schemes, u.Scheme) {
			return fmt.Errorf("write a URL that begins %s://", strings.Join(schemes, ":// or "))
		}
		*to = text
		return nil
	}, func() string {
		if u, err := url.Parse(*to); err == nil && *to != "" {
			return u.Scheme + "://" + u.Host
		}
		return ""
	}}
}

// Shown returns every setting's name and value, with no secret.
func (v *Values) Shown() [][]string {
	rows := [][]string{{profileName, v.Profile}}
	for _, f := range v.fields() {
		rows = append(rows, []string{f.name, f.show()})
	}
	return rows
}
