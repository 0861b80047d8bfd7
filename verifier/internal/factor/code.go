package factor

import (
	"context"
	"strings"
	"time"
	"unicode"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/store"
)

// probation is how long an address that a question admitted counts as that question.
const probation = 7 * 24 * time.Hour

var (
	errProbation     = refusal(protocol.CodeForbidden, "A security question admitted this address, so for a week its codes are no second factor.", "Wait, or ask an administrator for a link.")
	errPasswordFirst = refusal(protocol.CodeStepUpRequired, "A code counts only beside a password, and adds nothing to a key.",
		`Sign in with the password first, and send that "session".`)
	errEmailNoFactor = refusal(protocol.CodeForbidden, "An emailed code is no second factor here.", "Use a key, an authenticator app or a printed code.")
	errNoAddress     = refusal(protocol.CodeNotEnrolled, "The user has no email address.", "Ask an administrator for a link.")
)

// afterPassword starts an attempt at a second factor. A session with a key is
// refused, since a password that needs its key could then go on without it.
func (s *Service) afterPassword(ctx context.Context, client store.Client, r protocol.CodeRequest) (*signIn, error) {
	if err := checkCodeMethod(r.Method); err != nil {
		return nil, err
	}
	in, err := s.start(ctx, client, ofCode, r.Method, r.Session)
	switch {
	case err != nil:
		return nil, err
	case !in.earlier.Has(protocol.MethodPassword) || in.earlier.Has(protocol.MethodKey):
		return nil, errPasswordFirst
	}
	in.user.ID = in.earlier.UserID
	return in, checkIsFactor(in.rules, r.Method)
}

func checkCodeMethod(method protocol.Method) error {
	switch method {
	case protocol.MethodTOTP, protocol.MethodCodes, protocol.MethodSMS, protocol.MethodEmail:
		return nil
	}
	return refusal(protocol.CodeBadRequest, "That is no kind of code.", `Send the "method" totp, codes, sms or email.`)
}

func checkIsFactor(rules *settings.Values, method protocol.Method) error {
	if method == protocol.MethodEmail && !rules.EmailIsFactor {
		return errEmailNoFactor
	}
	return nil
}

// SignInCode raises a password's session with a one-time code, under a new token.
// Its refusals are frank, since the caller has proved the password.
func (s *Service) SignInCode(ctx context.Context, client store.Client, r protocol.CodeRequest) (protocol.FactorResult, error) {
	in, err := s.afterPassword(ctx, client, r)
	if err != nil {
		return protocol.FactorResult{}, err
	}
	return in.finish(s.decide(ctx, &in.attempt, store.CodeAttempt, func(tx *store.Tx) error {
		if err := s.spendCode(ctx, tx, &in.attempt, r.Code); err != nil {
			return err
		}
		return s.begin(ctx, tx, in, session.Factor{At: s.Now()})
	}))
}

// spendCode takes the user's lock, tries a code, and records the use of its factor.
func (s *Service) spendCode(ctx context.Context, tx *store.Tx, a *attempt, code string) error {
	if err := s.lockFactor(ctx, tx, a); err != nil {
		return err
	}
	if err := s.tryCode(ctx, tx, a, typed(code)); err != nil || a.factor.ID == "" {
		return err
	}
	return s.use(ctx, tx, a.factor)
}

// tryCode tests and spends a code under the user's lock, so that of two racing
// uses one wins.
func (s *Service) tryCode(ctx context.Context, tx *store.Tx, a *attempt, code string) (err error) {
	if err := s.doubt(ctx, tx, a); err != nil {
		return err
	}
	if err := s.reserve(ctx, tx, a); err != nil {
		return err
	}
	var right bool
	switch a.method {
	case protocol.MethodTOTP:
		right, err = a.factor.spendStep(code, s.Now())
	case protocol.MethodCodes:
		right = a.factor.spendPrinted(code)
	default:
		right, err = s.spendSent(ctx, tx, a.envelope(), code)
	}
	if err == nil && right && a.method == protocol.MethodEmail {
		err = tx.NoteEmailVerified(ctx, a.user.ID)
	}
	if err != nil {
		return err
	}
	return s.settle(ctx, tx, a, right, errCodeWrong)
}

// doubt makes a code worth no more than the security question that has just
// admitted its address. Otherwise one answer would become a second factor.
func (s *Service) doubt(ctx context.Context, tx *store.Tx, a *attempt) error {
	if a.method != protocol.MethodEmail {
		return nil
	}
	past, err := tx.History(ctx, a.user.ID)
	if a.doubtful = s.Now().Sub(past.QuestionChangedEmailAt) < probation; a.doubtful && !a.outOfBand {
		return errProbation
	}
	return err
}

// typed forgives spaces, dashes, case, full-width digits and letters that look like digits.
func typed(code string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case unicode.In(r, unicode.White_Space, unicode.Pd, unicode.Cf):
			return -1
		case r == 'O':
			return '0'
		case r == 'I', r == 'L':
			return '1'
		}
		return r
	}, strings.ToUpper(normal(code)))
}
