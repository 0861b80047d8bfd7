package web

import (
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/factor"
	"example.com/keybridge/verifier/internal/life"
)

// pending is a right password that still needs a key, a check or renewing to give a session.
type pending struct {
	Token, Username string
	Step            protocol.Step
	Methods         []protocol.Method
}

func (v *visit) pending() (p pending) {
	v.recall(pendingStep, &p)
	return p
}

func (s *Site) signInPassword(v *visit) error {
	v.back = signInFor(v.field("next"))
	request := protocol.PasswordSignIn{Username: v.field("username"), Password: v.field("password"), Context: v.context()}
	if v.signedIn() {
		request.Username, request.Session = v.user.Username, v.token
	}
	return v.proceed(s.Factors.SignIn(v.ctx, s.client, request))
}

// proceed acts on the result of a password or a code.
func (v *visit) proceed(result protocol.FactorResult, err error) error {
	if err != nil {
		return err
	}
	if result.Session == nil {
		v.keep(pendingStep, pending{result.Pending, result.User.Username, result.Next, result.SecondFactors})
		return v.redirect(signInFor(v.field("next")))
	}
	v.forget(pendingStep)
	if err := v.enter(result.Session, result.Device); err != nil {
		return err
	}
	return v.redirect(v.field("next"))
}

func (s *Site) renewPassword(v *visit) error {
	v.back = signInFor(v.field("next"))
	password, err := v.newPassword()
	if err != nil {
		return err
	}
	return v.proceed(s.Factors.Continue(v.ctx, s.client, protocol.PasswordContinuation{Pending: v.pending().Token, Session: v.token, NewPassword: password}))
}

func (v *visit) newPassword() (string, error) {
	if v.field("password") != v.field("again") {
		return "", refusal(codeWorded, "The two passwords differ.", "Type the same one twice.")
	}
	return v.field("password"), nil
}

// advice says what a new password needs. userID may be "".
func (s *Site) advice(v *visit, userID string) (string, error) {
	rules, err := s.Settings.Current(v.ctx)
	if err != nil {
		return "", err
	}
	held, err := s.Store.Authenticators(v.ctx, userID)
	return factor.Advice(rules, hasActive(held, protocol.MethodKey)), err
}

func (s *Site) setPassword(v *visit, userID string, g life.Grant) error {
	password, err := v.newPassword()
	if err != nil {
		return err
	}
	return s.Factors.SetPassword(v.ctx, userID, g, password)
}

func (s *Site) setPassPassword(v *visit) error {
	p, user, err := s.passHolder(v)
	if err != nil {
		return err
	}
	if err := s.setPassword(v, user.ID, life.Grant{By: life.Actor{ClientID: s.client.ID}, Ticket: life.TicketHash(p.Ticket)}); err != nil {
		return err
	}
	return s.leadOn(v, p, user, "Your password is set.")
}

func (s *Site) passwordPage(v *visit) error {
	// Any step-up comes before the typing.
	if err := s.Life.MayIssue(v.ctx, v.user.ID, protocol.MethodPassword, v.grant()); err != nil {
		return err
	}
	advice, err := s.advice(v, v.user.ID)
	if err != nil {
		return err
	}
	return v.render(page{Template: "password", Title: "Set a password", Data: map[string]any{"Advice": advice}})
}

func (s *Site) setOwnPassword(v *visit) error {
	if err := s.setPassword(v, v.user.ID, v.grant()); err != nil {
		return err
	}
	return v.done("/account", "Your password is set.")
}
