package factor

import (
	"bytes"
	"context"
	"errors"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/assurance"
	"example.com/keybridge/verifier/internal/history"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/signing"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/token"
)

const (
	pendingPurpose = "factor.pending"
	// settleTimeout bounds the work that goes on after a caller hangs up.
	settleTimeout = 30 * time.Second
)

var (
	errPasswordWrong = refusal(protocol.CodePasswordWrong, "The password is wrong.", "Check it and try again.")
	errKeyNeeded     = refusal(protocol.CodeStepUpRequired, "This password works only together with a key.",
		`Sign in with the key, and send that "session". If the key is gone, ask an administrator for a link.`)
)

// proven is a password that was right. It is no session, and opens nothing else.
type proven struct {
	UserID string        `json:"userId"`
	Salt   []byte        `json:"salt"`
	Length int           `json:"length"`
	At     time.Time     `json:"at"`
	Next   protocol.Step `json:"next"`
	// Due says that the returning-customer rules want a check, and Check is the one that was passed.
	Due   bool          `json:"due,omitempty"`
	Check session.Check `json:"check,omitzero"`
	Place history.Place `json:"place,omitzero"`
}

// signIn is an attempt that may begin a session.
type signIn struct {
	attempt
	// earlier is the session to step up from, with its token, or the zero value.
	earlier session.Session
	// second is a code that was right in this same sign-in.
	second *session.Factor
	// reasons are those of the returning-customer rules.
	reasons []protocol.Reason
	sign    func(token.SignIn) (string, error)
	result  protocol.FactorResult
}

// start reads all that must not be read inside a transaction.
func (s *Service) start(ctx context.Context, client store.Client, g guess, method protocol.Method, earlier string) (in *signIn, err error) {
	in = &signIn{attempt: attempt{client: client, guess: g, method: method}}
	if in.rules, err = s.Life.Settings.Current(ctx); err != nil {
		return nil, err
	}
	if earlier != "" {
		if in.earlier, err = s.Life.Sessions.Resume(ctx, client.ID, earlier); err != nil {
			return nil, err
		}
		in.earlier.Token = earlier
	}
	if s.Tokens != nil {
		keys, err := s.Tokens.Keys.Current(ctx, signing.Token)
		if err != nil {
			return nil, err
		}
		in.sign = func(what token.SignIn) (string, error) { return s.Tokens.Sign(keys.Key, what) }
	}
	return in, nil
}

func (in *signIn) finish(err error) (protocol.FactorResult, error) {
	if err != nil {
		return protocol.FactorResult{}, err
	}
	in.result.User = in.user
	return in.result, nil
}

func (in *signIn) hasKey() bool {
	return in.earlier.UserID == in.user.ID && in.earlier.Has(protocol.MethodKey)
}

// SignIn is [Service.SignIn] with the true reason for a refusal.
func (f Frank) SignIn(ctx context.Context, client store.Client, r protocol.PasswordSignIn) (none protocol.FactorResult, err error) {
	s := f.s
	in, err := s.start(ctx, client, ofPassword, protocol.MethodPassword, r.Session)
	if err != nil {
		return none, err
	}
	var p proven
	if p.Place, err = history.PlaceOf(r.Context); err != nil {
		return none, err
	}
	leave, err := s.hasher.enter()
	if err != nil {
		return none, err
	}
	defer leave()
	// Hanging up must not keep a try from being settled and audited.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), settleTimeout)
	defer cancel()

	var barred error
	if in.user, barred = s.Life.Users.ByUsername(ctx, r.Username); barred == nil {
		barred = s.Store.Decide(ctx, func(tx *store.Tx) error {
			if err := s.lockFactor(ctx, tx, &in.attempt); err != nil {
				return err
			}
			return s.reserve(ctx, tx, &in.attempt)
		})
	}
	if barred != nil && protocol.CodeOf(barred) == "" {
		return none, barred
	}
	// A try that is barred costs the same time, and tests nothing.
	against, password := s.blank(), normal(r.Password)
	if barred == nil {
		against = in.factor.Passwords[0]
	}
	right, err := s.hasher.matches(against, password)
	if right {
		err = s.greet(ctx, in, r.Context, &p)
	}
	if err != nil {
		return none, err
	}
	return in.finish(s.decide(ctx, &in.attempt, store.PasswordAttempt, func(tx *store.Tx) error {
		if barred != nil {
			return barred
		}
		if err := s.lockFactor(ctx, tx, &in.attempt); err != nil {
			return err
		}
		right = right && typable(password) && bytes.Equal(in.factor.salt(), against.Salt)
		if err := s.settle(ctx, tx, &in.attempt, right, errPasswordWrong); err != nil {
			return err
		}
		p.Length, p.At = utf8.RuneCountInString(password), s.Now()
		return s.admit(ctx, tx, in, p)
	}))
}

// lockFactor takes the user's lock, and makes sure that user and factor are active.
func (s *Service) lockFactor(ctx context.Context, tx *store.Tx, a *attempt) (err error) {
	if err := s.lock(ctx, tx, a); err != nil {
		return err
	}
	if a.method == protocol.MethodEmail {
		if a.user.Email == "" {
			return errNoAddress
		}
		return nil
	}
	if a.factor, err = s.load(ctx, tx, a.user.ID, a.method); err == nil && !a.factor.active() {
		return errNotEnrolled
	}
	return err
}

// admit is the one place that decides what a right password gives.
func (s *Service) admit(ctx context.Context, tx *store.Tx, in *signIn, p proven) (err error) {
	minimum, expires := in.rules.PasswordMinimum, expiry(in.rules, in.factor)
	if in.factor.NeedsKey {
		minimum = min(minimum, in.rules.PasswordMinimumWithKey)
	}
	p.Due = p.Due && !in.hasKey()
	switch {
	// Before renewal, or a short password alone could buy a long one.
	case in.factor.NeedsKey && !in.hasKey():
		p.Next = protocol.StepKey
	case p.Due:
		p.Next, in.result.Reasons = protocol.StepOutOfBand, in.reasons
		if in.result.SecondFactors, err = s.secondFactors(ctx, tx, in.rules, in.user); err != nil {
			return err
		}
		if in.user.Email != "" && !in.rules.EmailIsFactor {
			in.result.SecondFactors = append(in.result.SecondFactors, protocol.MethodEmail)
		}
	case p.Length < minimum, !expires.IsZero() && !s.Now().Before(expires):
		p.Next = protocol.StepNewPassword
	default:
		return s.beginProven(ctx, tx, in, p)
	}
	p.UserID, p.Salt, in.result.Next = in.user.ID, in.factor.salt(), p.Next
	in.result.Pending, err = pack(s, pendingPurpose, in.client.ID, p)
	return err
}

// beginProven begins a password's session, and makes a customer's place known.
func (s *Service) beginProven(ctx context.Context, tx *store.Tx, in *signIn, p proven) (err error) {
	if err := s.use(ctx, tx, in.factor); err != nil {
		return err
	}
	if err := s.begin(ctx, tx, in, session.Factor{At: p.At, Check: p.Check}); err != nil || !in.rules.CustomerChecks && p.Check.Method == "" {
		return err
	}
	byCode := p.Check.Method != "" && p.Check.Method != protocol.MethodQuestion
	if byCode {
		if err := s.History.CheckSettled(ctx, tx, in.rules, in.user.ID); errors.Is(err, history.ErrCoolingOff) {
			byCode = false
		} else if err != nil {
			return err
		}
	}
	in.result.Device, err = s.History.Note(ctx, tx, in.user.ID, p.Place, byCode)
	return err
}

// open begins the session of the attempt's factor. f says when it was verified.
func (s *Service) open(ctx context.Context, tx *store.Tx, in *signIn, f session.Factor) (live session.Session, err error) {
	// A lowered session passes on no factor, so the password would stand alone. The key's session stays.
	if in.factor.NeedsKey && in.earlier.AAL < in.earlier.Proven() {
		live, err = s.Life.Sessions.Check(ctx, tx, in.rules, in.earlier.ID)
		live.Token = in.earlier.Token
		return live, err
	}
	ceiling, err := life.Ceiling(ctx, tx, in.rules, in.user.ID)
	if err != nil {
		return live, err
	}
	f.ID, f.Method = in.factor.ID, in.method
	return s.Life.Sessions.Begin(ctx, tx, in.rules, session.Opening{
		ClientID: in.client.ID, UserID: in.user.ID, Earlier: in.earlier.Token, Ceiling: ceiling,
		Factor: f, Second: in.second,
	})
}

// begin makes the result, with its session and token.
func (s *Service) begin(ctx context.Context, tx *store.Tx, in *signIn, f session.Factor) error {
	live, err := s.open(ctx, tx, in, f)
	if err != nil {
		return err
	}
	// No refusal, so that the session is rolled back. It takes a drop in level at this very moment.
	if in.factor.NeedsKey && !live.Has(protocol.MethodKey) {
		return errors.New("a password that needs a key lost it while signing in")
	}
	public := live.Public()
	in.result = protocol.FactorResult{AAL: public.AAL, AMR: public.AMR, Reason: public.Reason, Session: &public}
	if public.AAL == protocol.AAL1 {
		if in.result.SecondFactors, err = s.secondFactors(ctx, tx, in.rules, in.user); err != nil {
			return err
		}
	}
	if in.sign != nil {
		in.result.Token, err = in.sign(token.SignIn{
			CeremonyID: uuid.NewString(), Client: in.client.Name, UserID: in.user.ID, At: s.Now(),
			Level: assurance.Level{AAL: public.AAL, AMR: public.AMR, Reason: public.Reason},
		})
	}
	return err
}
