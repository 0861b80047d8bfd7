package web

import (
	"fmt"
	"net/url"
	"strings"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/factor"
)

func signUpFor(next string) string { return "/signup?next=" + url.QueryEscape(localPath(next)) }

func (s *Site) signUpPage(v *visit) error {
	rules, err := s.Settings.Current(v.ctx)
	if err != nil {
		return err
	}
	if !rules.SignUp || v.signedIn() {
		return v.redirect(v.query("next"))
	}
	sent := v.recall(signUpStep, new(string)) && v.query("again") == ""
	return v.render(page{Template: "signup", Title: "Create an account", Data: map[string]any{
		"Next": localPath(v.query("next")), "Advice": factor.Advice(rules, false), "Sent": sent,
	}})
}

func (s *Site) botChallenge(v *visit) error {
	challenge, err := s.Factors.BotChallenge(v.ctx)
	if err != nil {
		return err
	}
	return v.json(challenge)
}

func (s *Site) beginSignUp(v *visit) error {
	v.back = signUpFor(v.field("next"))
	v.forget(signUpStep)
	password, err := v.newPassword()
	if err != nil {
		return err
	}
	names := protocol.UserRequest{Username: v.field("username"), Email: strings.TrimSpace(v.field("email")), Name: v.field("name")}
	begun, err := s.Factors.BeginSignUp(v.ctx, s.client, protocol.SignUpRequest{UserRequest: names, Password: password, BotCheck: v.field("altcha")})
	if err != nil {
		return err
	}
	v.keep(signUpStep, begun.Pending)
	return v.redirect(v.back)
}

func (s *Site) finishSignUp(v *visit) error {
	v.back = signUpFor(v.field("next"))
	request := protocol.SignUpCode{Code: v.field("code"), Context: v.context()}
	if !v.recall(signUpStep, &request.Pending) {
		return errStale
	}
	result, err := s.Factors.FinishSignUp(v.ctx, s.client, request)
	if err != nil {
		return err
	}
	v.forget(steps...)
	if err := v.enter(result.Session, result.Device); err != nil {
		return err
	}
	return v.redirect("/account/welcome?next=" + url.QueryEscape(localPath(v.field("next"))))
}

// suggestedQuestions avoid what a public record answers.
var suggestedQuestions = []string{
	"What did you call your favourite toy?", "Which teacher do you remember best?", "What was the first concert that you went to?",
	"Which dish did you learn to cook first?", "Where did you go on your first trip alone?", "Which book have you read most often?",
}

// questionsPage also welcomes a new customer, and offers the stronger factors.
func (s *Site) questionsPage(v *visit) error {
	rules, err := s.Settings.Current(v.ctx)
	if err != nil {
		return err
	}
	p := page{Template: "questions", Title: "Your account is ready"}
	welcome := v.r.URL.Path == "/account/welcome"
	if !welcome {
		if p.Title, err = "Security questions", s.Factors.MaySetQuestions(v.ctx, v.actor(), v.user.ID); err != nil {
			return err
		}
	}
	p.Data = map[string]any{
		"Next": localPath(v.query("next")), "Welcome": welcome, "Ask": rules.Questions, "Numbers": []int{1, 2, 3}, "Suggested": suggestedQuestions, "CanText": rules.SMSWebhook != "",
	}
	return v.render(p)
}

func (s *Site) setQuestions(v *visit) error {
	v.back = "/account/questions?next=" + url.QueryEscape(localPath(v.field("next")))
	given := make([]protocol.Question, factor.QuestionCount)
	for i := range given {
		given[i] = protocol.Question{Question: v.field(fmt.Sprint("question", i+1)), Answer: v.field(fmt.Sprint("answer", i+1))}
	}
	if err := s.Factors.SetQuestions(v.ctx, v.actor(), v.user.ID, given); err != nil {
		return err
	}
	return v.done(v.field("next"), "Your security questions are set.")
}

// checkRequest continues a pending sign-in if there is one, and otherwise the session.
func (v *visit) checkRequest() (protocol.OutOfBandRequest, error) {
	v.back = signInFor(v.field("next"))
	r := protocol.OutOfBandRequest{Pending: v.pending().Token, Method: protocol.Method(v.field("method")), Code: v.field("code"), Context: v.context()}
	if r.Pending == "" {
		if r.Session = v.token; !v.signedIn() {
			return r, errStale
		}
	}
	return r, nil
}

func (s *Site) sendCheck(v *visit) error {
	request, err := v.checkRequest()
	if err != nil {
		return err
	}
	if err := s.Factors.SendOutOfBand(v.ctx, s.client, request); err != nil {
		return err
	}
	return v.done(v.back, "A code is on its way. It works for ten minutes.")
}

func (s *Site) askQuestion(v *visit) error {
	request, err := v.checkRequest()
	if err != nil {
		return err
	}
	asked, err := s.Factors.AskQuestion(v.ctx, s.client, request)
	if err != nil {
		return err
	}
	return v.render(page{Template: "question", Title: "Security question", Data: map[string]any{"Next": localPath(v.field("next")), "Question": asked.Question}})
}

func (s *Site) finishCheck(v *visit) error {
	request, err := v.checkRequest()
	if err != nil {
		return err
	}
	return v.proceed(s.Factors.FinishOutOfBand(v.ctx, s.client, request))
}
