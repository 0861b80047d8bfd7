package factor

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"fmt"
	"math/big"
	"regexp"
	"strings"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

// CodeLifetime is how long a code sent by email or SMS works.
const CodeLifetime = 10 * time.Minute

const (
	codeTries    = 3
	sendGap      = 30 * time.Second
	sendsPerHour = 5
)

// A purpose is all that a sent code is good for. The names are stored.
type purpose struct {
	name, phrase string
	text         bool
}

var (
	emailSignIn = purpose{"email-sign-in", "signing in to", false}
	smsSignIn   = purpose{"sms-sign-in", "signing in to", true}
	newPhone    = purpose{"new-phone", "adding this number to", true}
	emailStepUp = purpose{"email-step-up", "confirming a transaction at", false}
	smsStepUp   = purpose{"sms-step-up", "confirming a transaction at", true}
	firstKey    = purpose{"first-key", "setting up your account at", false}
)

var (
	errThrottled = refusal(protocol.CodeThrottled, "Codes are being asked for too often.", "Use the latest one, or wait and ask again.")
	errNoSMS     = refusal(protocol.CodeForbidden, "This site sends no text messages.", "Use an authenticator app, or ask an administrator to set sms.webhook.")
	errNotSent   = refusal(protocol.CodeBadRequest, "That kind of code is not sent.", `Send the "method" sms or email.`)
	e164         = regexp.MustCompile(`^\+[1-9]\d{6,14}$`)
)

// An envelope is what a code is bound to. A change of address or number voids it.
type envelope struct {
	purpose
	userID, to string
	// transaction is set for a step-up.
	transaction string
}

func (a *attempt) envelope() envelope {
	byEmail, byText := emailSignIn, smsSignIn
	if a.guess == ofEnrolmentCode {
		byEmail = firstKey
	} else if a.transaction != "" {
		byEmail, byText = emailStepUp, smsStepUp
	}
	if a.method == protocol.MethodEmail {
		return envelope{byEmail, a.user.ID, a.user.Email, a.transaction}
	}
	return envelope{byText, a.user.ID, a.factor.Phone, a.transaction}
}

// digest is keyed, since eight digits under a plain hash are no secret.
func (s *Service) digest(e envelope, code string) []byte {
	return s.Index.Of("sent_codes.code", strings.Join([]string{e.name + e.transaction, e.userID, e.to, code}, "\x00"))
}

// send replaces the envelope's code with a new one. It needs the user's lock.
func (s *Service) send(ctx context.Context, tx *store.Tx, e envelope) error {
	c, err := tx.SentCode(ctx, e.userID, e.name)
	if err != nil {
		return err
	}
	now := s.Now()
	if now.Sub(c.WindowAt) >= time.Hour {
		c.WindowAt, c.Sends = now, 0
	}
	if now.Sub(c.SentAt) < sendGap || c.Sends >= sendsPerHour {
		return errThrottled
	}
	code, err := newCode()
	if err != nil {
		return err
	}
	c.Hash, c.TriesLeft, c.SentAt, c.Sends = s.digest(e, code), codeTries, now, c.Sends+1
	if err := tx.PutSentCode(ctx, e.userID, e.name, c); err != nil {
		return err
	}
	return s.deliver(ctx, tx, e, code)
}

func newCode() (string, error) {
	number, err := rand.Int(rand.Reader, big.NewInt(1e8))
	return fmt.Sprintf("%08d", number), err
}

func (s *Service) deliver(ctx context.Context, tx *store.Tx, e envelope, code string) error {
	body := fmt.Sprintf("%s is your code for %s %s. It works once, for ten minutes. Give it to nobody.", code, e.phrase, s.site())
	if e.text {
		return s.Life.Outbox.Text(ctx, tx, e.to, body, CodeLifetime)
	}
	return s.Life.Outbox.Mail(ctx, tx, e.to, "Your one-time code", body+"\n\nIf you did not ask for it, tell "+s.Life.Settings.Contact()+".\n", CodeLifetime)
}

// spendSent uses up one try at the envelope's code, or the code if it is right.
func (s *Service) spendSent(ctx context.Context, tx *store.Tx, e envelope, code string) (right bool, err error) {
	c, err := tx.SentCode(ctx, e.userID, e.name)
	if err != nil || !s.live(c) {
		return false, err
	}
	c.TriesLeft--
	if right = hmac.Equal(c.Hash, s.digest(e, code)); right {
		c.TriesLeft = 0
	}
	return right, tx.PutSentCode(ctx, e.userID, e.name, c)
}

func (s *Service) live(c store.SentCode) bool {
	return c.TriesLeft > 0 && s.Now().Sub(c.SentAt) < CodeLifetime
}

// sendFor sends the code of an attempt, unless a lockout would refuse it anyway.
func (s *Service) sendFor(ctx context.Context, a *attempt) error {
	if a.method != protocol.MethodEmail && a.method != protocol.MethodSMS {
		return errNotSent
	}
	if a.method == protocol.MethodSMS && a.rules.SMSWebhook == "" {
		return errNoSMS
	}
	return s.decide(ctx, a, store.CodeSent, func(tx *store.Tx) error {
		if err := s.lockFactor(ctx, tx, a); err != nil {
			return err
		}
		if t, err := tx.Tries(ctx, a.user.ID); err != nil || !s.lapse(a.rules, t).LockedAt.IsZero() {
			return cmp.Or(err, errLocked)
		}
		return s.send(ctx, tx, a.envelope())
	})
}

// SendCode sends a code by email or SMS to the user of a password's session, for [Service.SignInCode].
func (s *Service) SendCode(ctx context.Context, client store.Client, r protocol.CodeRequest) error {
	in, err := s.afterPassword(ctx, client, r)
	if err != nil {
		return err
	}
	return s.sendFor(ctx, &in.attempt)
}

func parsePhone(text string) (string, error) {
	// "+44 (0)20" names a digit that is dialled only at home.
	number := strings.NewReplacer("(0)", "", "(", "", ")", "", ".", "").Replace(typed(text))
	if !e164.MatchString(number) || strings.ContainsAny(strings.ToUpper(text), "OIL") {
		return "", refusal(protocol.CodeBadRequest, "That is no international telephone number.", "Begin with + and the country code, like +1 202 555 0100.")
	}
	return number, nil
}

// BeginPhone sends a code to a number that the user wants as a factor.
func (s *Service) BeginPhone(ctx context.Context, userID string, g life.Grant, phone string) error {
	number, err := parsePhone(phone)
	if err != nil {
		return err
	}
	user, rules, err := s.prepare(ctx, userID, protocol.MethodSMS, g)
	if err != nil {
		return err
	}
	if rules.SMSWebhook == "" {
		return errNoSMS
	}
	a := &attempt{client: store.Client{ID: g.By.ClientID}, method: protocol.MethodSMS, user: user}
	return s.decide(ctx, a, store.CodeSent, func(tx *store.Tx) error {
		if err := s.lock(ctx, tx, a); err != nil {
			return err
		}
		return s.send(ctx, tx, envelope{purpose: newPhone, userID: user.ID, to: number})
	})
}

// FinishPhone issues the factor if the code is the one that went to that number.
func (s *Service) FinishPhone(ctx context.Context, userID string, g life.Grant, phone, code string) error {
	number, err := parsePhone(phone)
	if err != nil {
		return err
	}
	user, rules, err := s.prepare(ctx, userID, protocol.MethodSMS, g)
	if err != nil {
		return err
	}
	h := held{store.Factor{UserID: user.ID, Method: protocol.MethodSMS}, secret{Phone: number}}
	return s.issue(ctx, rules, h, g, func(tx *store.Tx) error {
		right, err := s.spendSent(ctx, tx, envelope{purpose: newPhone, userID: user.ID, to: number}, typed(code))
		if err != nil || right {
			return err
		}
		a := &attempt{client: store.Client{ID: g.By.ClientID}, method: protocol.MethodSMS, user: user}
		return cmp.Or(s.audit(ctx, tx, a, store.CodeAttempt, protocol.CodeCodeWrong), errCodeWrong)
	})
}

func (s *Service) enrolmentAttempt(ctx context.Context, client store.Client, username string) (a *attempt, err error) {
	a = &attempt{client: client, guess: ofEnrolmentCode, method: protocol.MethodEmail}
	if a.rules, err = s.Life.Settings.Current(ctx); err == nil {
		a.user, err = s.Life.Users.ByUsername(ctx, username)
	}
	return a, err
}

// SendEnrolmentCode is [Service.SendEnrolmentCode], but says why nothing was sent.
func (f Frank) SendEnrolmentCode(ctx context.Context, client store.Client, username string) error {
	a, err := f.s.enrolmentAttempt(ctx, client, username)
	if err != nil {
		return err
	}
	return f.s.sendFor(ctx, a)
}

// RedeemEnrolmentCode is [Service.RedeemEnrolmentCode] with the true reason for a refusal.
func (f Frank) RedeemEnrolmentCode(ctx context.Context, client store.Client, username, code string) (ticket string, err error) {
	s := f.s
	a, err := s.enrolmentAttempt(ctx, client, username)
	if err != nil {
		return "", err
	}
	err = s.decide(ctx, a, store.CodeAttempt, func(tx *store.Tx) error {
		if err := s.lockFactor(ctx, tx, a); err != nil {
			return err
		}
		// With no code out there is nothing to guess, and so nothing to count.
		c, err := tx.SentCode(ctx, a.user.ID, firstKey.name)
		if err != nil || !s.live(c) {
			return cmp.Or(err, errCodeWrong)
		}
		if err := s.tryCode(ctx, tx, a, typed(code)); err != nil {
			return err
		}
		ticket, err = s.Life.Vouch(ctx, tx, a.user.ID)
		return err
	})
	if err != nil {
		return "", err
	}
	return ticket, nil
}
