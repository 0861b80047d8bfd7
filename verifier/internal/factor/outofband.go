package factor

import (
	"bytes"
	"context"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/history"
	"example.com/keybridge/verifier/internal/policy"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
)

var (
	errNoChecks   = refusal(protocol.CodeForbidden, "Customers are not verified out of band here.", "The irs profile, or the setting customers.checks, turns that on.")
	errKeySession = refusal(protocol.CodeStepUpRequired, "A sign-in with a key is not verified out of band: it takes AAL2.",
		"Give the password too, or use a key with a PIN. With neither, ask an administrator for a link to add one.")
)

// greet applies the returning-customer rules to a right password.
func (s *Service) greet(ctx context.Context, in *signIn, c protocol.Context, p *proven) error {
	if !in.rules.CustomerChecks {
		return nil
	}
	var earlier session.Session
	if in.earlier.UserID == in.user.ID {
		earlier = in.earlier
	}
	observed, err := s.History.Observe(ctx, in.client.ID, in.user, earlier, c)
	if err != nil {
		return err
	}
	verdict := policy.ReturningCustomer(observed)
	p.Due, in.reasons = verdict.Outcome() != protocol.Allow, verdict.Reasons
	return nil
}

// A check is the verification of a customer whose password was right.
type check struct {
	*signIn
	proven
	// code is the try at a code or an answer, beside the password's.
	code attempt
}

func (s *Service) resumeCheck(ctx context.Context, client store.Client, r protocol.OutOfBandRequest) (c *check, err error) {
	if (r.Pending == "") == (r.Session == "") {
		return nil, refusal(protocol.CodeBadRequest, "The request names no sign-in, or two.", `Send either "pending" or "session".`)
	}
	c = new(check)
	if c.signIn, err = s.start(ctx, client, ofPassword, protocol.MethodPassword, r.Session); err != nil {
		return nil, err
	}
	if !c.rules.CustomerChecks {
		return nil, errNoChecks
	}
	if r.Session != "" {
		err = c.fromSession(r.Context)
	} else if c.proven, err = unpack[proven](s, pendingPurpose, client.ID, r.Pending); err == nil && c.Next != protocol.StepOutOfBand {
		err = errStale
	}
	c.user.ID = c.UserID
	c.code = attempt{rules: c.rules, client: client, guess: ofCode, method: r.Method, user: c.user, outOfBand: true}
	return c, err
}

func (c *check) fromSession(where protocol.Context) (err error) {
	if c.earlier.Has(protocol.MethodKey) {
		return errKeySession
	}
	password, has := c.earlier.Password()
	if !has {
		return errPasswordFirst
	}
	c.UserID, c.At = c.earlier.UserID, password.At
	c.Place, err = history.PlaceOf(where)
	return err
}

// lockPassword takes the user's lock, and makes sure that the password is still the one that was proved.
func (s *Service) lockPassword(ctx context.Context, tx *store.Tx, c *check) error {
	if err := s.lockFactor(ctx, tx, &c.attempt); err != nil {
		return err
	}
	// A change of password ends a session, so only a pending sign-in needs the salt.
	if c.earlier.ID == "" && !bytes.Equal(c.factor.salt(), c.Salt) {
		return errStale
	}
	return nil
}

// SendOutOfBand sends a customer a code by email or SMS.
func (s *Service) SendOutOfBand(ctx context.Context, client store.Client, r protocol.OutOfBandRequest) error {
	c, err := s.resumeCheck(ctx, client, r)
	if err != nil {
		return err
	}
	if err := s.Store.Write(ctx, func(tx *store.Tx) error { return s.lockPassword(ctx, tx, c) }); err != nil {
		return err
	}
	return s.sendFor(ctx, &c.code)
}

// FinishOutOfBand takes a code, or the answer to [Service.AskQuestion], and
// begins a session. The result may name a further step.
func (s *Service) FinishOutOfBand(ctx context.Context, client store.Client, r protocol.OutOfBandRequest) (none protocol.FactorResult, err error) {
	c, err := s.resumeCheck(ctx, client, r)
	if err != nil {
		return none, err
	}
	if r.Method == protocol.MethodQuestion {
		return c.finish(s.answer(ctx, c, r.Code))
	}
	if err := checkCodeMethod(r.Method); err != nil {
		return none, err
	}
	return c.finish(s.decide(ctx, &c.code, store.CodeAttempt, func(tx *store.Tx) error {
		if err := s.lockPassword(ctx, tx, c); err != nil {
			return err
		}
		if err := s.spendCode(ctx, tx, &c.code, r.Code); err != nil {
			return err
		}
		if !c.code.doubtful && checkIsFactor(c.rules, r.Method) == nil {
			c.second = &session.Factor{ID: c.code.factor.ID, Method: r.Method, At: s.Now()}
		}
		return s.pass(ctx, tx, c)
	}))
}

func (s *Service) pass(ctx context.Context, tx *store.Tx, c *check) error {
	c.Due, c.Check = false, session.Check{Method: c.code.method, At: s.Now()}
	if c.code.doubtful {
		c.Check.Method = protocol.MethodQuestion
	}
	if c.earlier.ID != "" {
		return s.beginProven(ctx, tx, c.signIn, c.proven)
	}
	return s.admit(ctx, tx, c.signIn, c.proven)
}
