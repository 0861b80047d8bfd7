package web

import (
	"errors"
	"net/http"
	"net/url"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/upstream"
)

// Codes that only the pages use.
const (
	codeForged protocol.Code = "form_forged"
	codeStale  protocol.Code = "form_stale"
	// codeWorded marks a refusal that a page has worded itself.
	codeWorded protocol.Code = "refused"
)

func refusal(code protocol.Code, detail, hint string) error {
	return &protocol.Problem{Code: code, Detail: detail, Hint: hint}
}

// ownWords are the codes whose text is fit to show. Others can quote a submitted
// certificate, which a program posing as the bridge could have written.
var ownWords = map[protocol.Code]bool{
	codeForged: true, codeStale: true, codeWorded: true, protocol.CodeBadRequest: true, protocol.CodeTooLarge: true,
	protocol.CodeForbidden: true, protocol.CodeWrongState: true, protocol.CodeStepUpRequired: true,
	protocol.CodeUserSuspended: true, protocol.CodeLinkInvalid: true, protocol.CodeCredentialExists: true,
	protocol.CodeCredentialSuspended: true, protocol.CodeCredentialUnknown: true, protocol.CodeCeremonyExpired: true,
	protocol.CodeSignInRefused: true, protocol.CodePasswordRefused: true, protocol.CodeCodeWrong: true,
	protocol.CodeLockedOut: true, protocol.CodeThrottled: true, protocol.CodeAnswerWrong: true, protocol.CodeBotCheckFailed: true,
	partner.CodeUnknown: true, upstream.CodeRefused: true, "redirect_unregistered": true, "xml_malformed": true, "saml_refused": true,
}

var wordings = map[protocol.Code]string{
	protocol.CodeNotFound:              "That was not found. Reload the page.",
	protocol.CodeUserUnknown:           "There is no such user.",
	protocol.CodeUserExists:            "That username is taken. Choose another.",
	protocol.CodeUnavailable:           "The service is busy. Try again in a moment.",
	protocol.CodeNotEnrolled:           "This account cannot sign in that way. Use another.",
	protocol.CodeUserMismatch:          "That key is not this account's. Use another, or sign out first.",
	protocol.CodeReplayed:              "That attempt is over. Begin again.",
	protocol.CodeCeremonyUnknown:       "That attempt is over. Begin again.",
	protocol.CodeUserNotVerified:       "This site needs a key with a PIN or fingerprint. Set one, or use another key.",
	protocol.CodeCloneDetected:         "This key may have been copied, so it is now suspended. Sign in with another and replace it.",
	protocol.CodeModelCompromised:      "This model of key is known to be unsafe. Use another.",
	protocol.CodePolicyRefused:         "This site does not accept that kind of device. Ask an administrator which to use.",
	protocol.CodeCertificateUntrusted:  "This site does not know the issuer of that card or key. Ask an administrator.",
	protocol.CodeCertificateExpired:    "The device's certificate has expired, or is not valid yet. Ask its issuer for a new one.",
	protocol.CodeCertificateRevoked:    "The device's certificate has been revoked. Ask its issuer for a new one.",
	protocol.CodeCertificateNotAllowed: "The device's certificate is not one for signing in here. Ask an administrator.",
	protocol.CodeRevocationUnknown:     "The card's issuer could not be asked whether it is still valid. Try again later.",
}

func asProblem(err error) (*protocol.Problem, bool) { return errors.AsType[*protocol.Problem](err) }

// word returns what a person is told about a refusal.
func word(p *protocol.Problem) string {
	if ownWords[p.Code] {
		return p.Error()
	} else if text, ok := wordings[p.Code]; ok {
		return text
	}
	return "That was refused (" + string(p.Code) + "). Try again, or give an administrator that code."
}

var statuses = map[protocol.Code]int{
	protocol.CodeThrottled:  http.StatusTooManyRequests,
	protocol.CodeBadRequest: http.StatusBadRequest, protocol.CodeTooLarge: http.StatusRequestEntityTooLarge,
	"xml_malformed": http.StatusBadRequest, "redirect_unregistered": http.StatusBadRequest,
	protocol.CodeNotFound: http.StatusNotFound, protocol.CodeUserUnknown: http.StatusNotFound,
}

// maxRefill keeps a cookie within what browsers store.
const maxRefill = 256

// refilled are the fields that come back after a refusal.
var refilled = []string{"username", "email", "name", "phone", "question1", "question2", "question3"}

// fail answers a request that ended in err.
func (v *visit) fail(err error) {
	here := v.back
	if !v.changes() {
		here = v.r.URL.RequestURI()
	}
	p, refused := asProblem(err)
	detour, diverted := errors.AsType[detourError](err)
	switch {
	case diverted:
		err = v.done(detour.to, detour.why)
	case !refused:
		v.site.Log.ErrorContext(v.ctx, "page failed", "route", v.r.Pattern, "error", err)
		err = v.errorPage(http.StatusInternalServerError, "Something went wrong. Try again. If it keeps failing, the verifier's log has the cause.")
	case (p.Code == protocol.CodeSessionEnded || errors.Is(err, errHalfway)) && !v.changes():
		err = v.redirect(signInFor(here))
	case p.Code == protocol.CodeSessionEnded:
		err = v.tell(signInFor(here), flash{Text: "Your session has ended, and nothing was changed. Sign in again.", Refused: true})
	case p.Code == protocol.CodeStepUpRequired && v.signedIn():
		err = v.tell(signInFor(here), flash{Text: word(p)})
	case v.changes() && v.back != "":
		f := flash{Text: word(p), Refused: true, Typed: map[string]string{}}
		for _, name := range refilled {
			if value := v.field(name); value != "" && len(value) <= maxRefill {
				f.Typed[name] = value
			}
		}
		err = v.tell(v.back, f)
	default:
		status, ok := statuses[p.Code]
		if !ok {
			status = http.StatusForbidden
		}
		err = v.errorPage(status, word(p))
	}
	if err != nil {
		v.site.Log.ErrorContext(v.ctx, "no error page was sent", "error", err)
	}
}

// signInFor returns the address at which one signs in, or steps up, and then goes on to next.
func signInFor(next string) string {
	return "/signin?next=" + url.QueryEscape(localPath(next))
}

func (v *visit) errorPage(status int, text string) error {
	return v.render(page{Template: "error", Title: "That did not work", Status: status, Data: text})
}
