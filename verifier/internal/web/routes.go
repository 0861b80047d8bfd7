package web

import (
	"slices"
)

// access says who may use a route.
type access int

const (
	public   access = iota
	signedIn        // a session, with two factors if the account has two
	staff           // an administrator, with a second factor
	foreign         // a partner's request, which gets no cookie, reads none, and has no form of ours
	assets          // static files, which get no cookie and read none
)

type route struct {
	pattern string
	access  access
	// back is where a refused POST returns to. A handler may change visit.back.
	back   string
	handle func(*visit) error
}

func (s *Site) routes() []route {
	routes := []route{
		{"GET /assets/{file}", assets, "", serveStatic},
		{"GET /keybridge/{file}", assets, "", serveSDK},
		{"GET /{$}", public, "", func(v *visit) error { return v.redirect("/account") }},

		{"GET /signin", public, "", s.signInPage},
		{"POST /signin/check", public, "/signin", s.finishCheck},
		{"POST /signin/check/question", public, "/signin", s.askQuestion},
		{"POST /signin/check/send", public, "/signin", s.sendCheck},
		{"POST /signin/code", public, "/signin", s.signInCode},
		{"POST /signin/code/send", public, "/signin", s.sendCode},
		{"POST /signin/key", public, "/signin", s.beginKeySignIn},
		{"POST /signin/key/finish", public, "/signin", s.finishKeySignIn},
		{"POST /signin/password", public, "/signin", s.signInPassword},
		{"POST /signin/renew", public, "/signin", s.renewPassword},
		{"POST /signout", public, "/signin", s.signOut},

		{"GET /signup", public, "", s.signUpPage},
		{"POST /signup", public, "/signup", s.beginSignUp},
		{"GET /signup/challenge", public, "", s.botChallenge},
		{"POST /signup/code", public, "/signup", s.finishSignUp},

		{"GET /access", public, "", s.checkAccess},

		{"GET /enrol", public, "", s.enrolPage},
		{"POST /enrol/code", public, "/enrol", s.redeemFirstCode},
		{"POST /enrol/key", public, "/enrol/new", s.beginPassKey},
		{"POST /enrol/key/finish", public, "/enrol/new", s.finishPassKey},
		{"POST /enrol/link", public, "/enrol", s.openLink},
		{"GET /enrol/new", public, "", s.passPage},
		{"POST /enrol/password", public, "/enrol/new", s.setPassPassword},
		{"POST /enrol/send", public, "/enrol", s.sendFirstCode},

		{"GET /account", signedIn, "", s.accountPage},
		{"GET /account/app", signedIn, "", s.appPage},
		{"POST /account/app", signedIn, "/account", s.beginApp},
		{"POST /account/app/finish", signedIn, "/account/app", s.finishApp},
		{"GET /account/app/picture", signedIn, "", s.appPicture},
		{"GET /account/authenticators/{id}", signedIn, "", s.authenticatorPage},
		{"POST /account/authenticators/{id}/{change}", signedIn, "/account", s.changeAuthenticator},
		{"GET /account/close", signedIn, "", s.closePage},
		{"POST /account/close", signedIn, "/account/close", s.closeAccount},
		{"GET /account/codes", signedIn, "", s.codesPage},
		{"POST /account/codes", signedIn, "/account/codes", s.printCodes},
		{"POST /account/data", signedIn, "/account", s.correct},
		{"GET /account/export", signedIn, "", s.export},
		{"POST /account/keys", signedIn, "/account/keys/new", s.beginOwnKey},
		{"POST /account/keys/finish", signedIn, "/account/keys/new", s.finishOwnKey},
		{"GET /account/keys/new", signedIn, "", s.newKeyPage},
		{"GET /account/password", signedIn, "", s.passwordPage},
		{"POST /account/password", signedIn, "/account/password", s.setOwnPassword},
		{"GET /account/phone", signedIn, "", s.phonePage},
		{"POST /account/phone", signedIn, "/account/phone", s.beginPhone},
		{"POST /account/phone/finish", signedIn, "/account/phone", s.finishPhone},
		{"GET /account/questions", signedIn, "", s.questionsPage},
		{"POST /account/questions", signedIn, "/account/questions", s.setQuestions},
		{"POST /account/sessions/end", signedIn, "/account", s.endSession},
		{"POST /account/tags/remove", signedIn, "/account", s.removeTag},
		{"GET /account/welcome", signedIn, "", s.questionsPage},
	}
	return slices.Concat(routes, s.federationRoutes(), s.consoleRoutes())
}
