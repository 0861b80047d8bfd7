package web

import (
	"strings"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/factor"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/settings"
)

// signInPage is also the step-up page, for someone who has a session.
func (s *Site) signInPage(v *visit) error {
	rules, err := s.Settings.Current(v.ctx)
	if err != nil {
		return err
	}
	next := localPath(v.query("next"))
	data := map[string]any{"Next": next, "SignUp": rules.SignUp, "Questions": rules.CustomerChecks && rules.Questions}
	if strings.HasPrefix(next, "/access?") || strings.HasPrefix(next, continuePath+"?") {
		data["GiveUp"] = next + "&cancel=1"
	}
	if data["Upstreams"], err = s.upstreams(v); err != nil {
		return err
	}
	switch p := v.pending(); {
	case p.Step != "":
		data["Step"], data["Methods"], data["Advice"] = p.Step, p.Methods, factor.Advice(rules, false)
		return v.render(page{Template: "pending", Title: "One more step", Devices: p.Step != protocol.StepNewPassword, Data: data})
	case !v.signedIn():
		return v.render(page{Template: "signin", Title: "Sign in", Devices: true, Data: data})
	}
	return s.stepUpPage(v, rules, data)
}

func (s *Site) stepUpPage(v *visit, rules *settings.Values, data map[string]any) error {
	held, err := s.Store.Authenticators(v.ctx, v.user.ID)
	if err != nil {
		return err
	}
	links, err := s.Store.CardLinks(v.ctx, v.user.ID)
	if err != nil {
		return err
	}
	status, err := s.Factors.Status(v.ctx, v.user.ID)
	if err != nil {
		return err
	}
	halfway, err := s.halfway(v)
	if err != nil {
		return err
	}
	afterPassword := v.session.Has(protocol.MethodPassword)
	data["Halfway"], data["Key"] = halfway, hasActive(held, protocol.MethodKey) || len(links) > 0
	data["Password"] = status.Password && (!afterPassword || !halfway)
	if afterPassword && !v.session.Has(protocol.MethodKey) {
		for _, method := range status.SecondFactors {
			data[string(method)] = true
		}
		data["EmailCheck"] = rules.CustomerChecks && !rules.EmailIsFactor && v.user.Email != ""
	}
	data["Questions"] = data["Questions"] == true && len(status.Questions) > 0 && v.session.AAL == protocol.AAL1
	return v.render(page{Template: "stepup", Title: "Confirm that it is you", Devices: true, Data: data})
}

// halfway reports whether the session has one factor of an account that has two.
// A stolen password then shows nothing of the account.
func (s *Site) halfway(v *visit) (bool, error) {
	if v.session.AAL >= protocol.AAL2 {
		return false, nil
	}
	rules, err := s.Settings.Current(v.ctx)
	if err != nil {
		return false, err
	}
	// The returning-customer rules have already said whether an emailed code is due.
	if rules.CustomerChecks {
		if v.session.Checked().Method == protocol.MethodQuestion {
			return false, nil
		}
		rules = new(*rules)
		rules.EmailIsFactor = false
	}
	level, err := life.AccountLevel(v.ctx, s.Store, rules, v.user)
	return level >= protocol.AAL2, err
}

func (s *Site) signOut(v *visit) error {
	if err := s.endVisit(v); err != nil {
		return err
	}
	return v.done("/signin", "You are signed out.")
}

func (s *Site) endVisit(v *visit) error {
	if v.signedIn() {
		if err := s.Life.SignOut(v.ctx, v.actor(), v.user.ID, v.session.ID); err != nil {
			return err
		}
	}
	v.setSession("")
	v.forget(steps...)
	return nil
}
