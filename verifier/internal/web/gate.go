package web

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"
	"runtime/debug"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/limit"
	"example.com/keybridge/verifier/internal/monitor"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/transport"
)

const (
	maxBody     = 128 << 10 // a 64 KiB response, percent-encoded
	workTimeout = 20 * time.Second

	ownForms      = "form-action 'self'; "
	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " + ownForms + "base-uri 'none'; " +
		"frame-ancestors 'none'; require-trusted-types-for 'script'; connect-src 'self'"
)

var (
	errForged   = refusal(codeForged, "The form was out of date, or came from another site.", "Reload the page and try again. This site needs cookies.")
	errBadForm  = refusal(protocol.CodeBadRequest, "The form could not be read.", "Reload the page and try again.")
	errTooLarge = refusal(protocol.CodeTooLarge, "The form is too large.", "Go back and shorten what you typed.")
	errNotStaff = refusal(protocol.CodeForbidden, "This page is for administrators.", "Sign in with an administrator's account.")
	errHalfway  = refusal(protocol.CodeStepUpRequired, "This account takes a second step.", "Finish signing in.")
	errOneStep  = refusal(protocol.CodeStepUpRequired, "The console takes a second factor.", "Use a key, or a password and a code.")
)

// gate is what every route is behind.
func (s *Site) gate(route route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		for name, value := range map[string]string{
			"Cache-Control": "no-store", "Content-Security-Policy": contentPolicy, "Referrer-Policy": "no-referrer",
			"Cross-Origin-Opener-Policy": "same-origin", "Cross-Origin-Resource-Policy": "same-origin",
			"X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY",
		} {
			w.Header().Set(name, value)
		}
		// Hanging up must not undo the record of a failed guess.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), workTimeout)
		defer cancel()
		r.Body = http.MaxBytesReader(w, r.Body, maxBody)
		reply := &transport.Recorder{ResponseWriter: w}
		v := &visit{site: s, ctx: ctx, w: reply, r: r, back: route.back}
		caller, err := s.Addresses.Enter(r, false)
		defer caller.Leave()
		if route.access == assets {
			monitor.Quiet(ctx)
		} else if err == nil {
			err = caller.Spend(cost(route, v))
		}
		if err == nil {
			err = s.run(route, v)
		}
		if limit.Exceeded(err) {
			v.back = "" // a quick answer, with no second request
			w.Header().Set("Retry-After", "1")
		} else if route.access != assets && (reply.Status >= http.StatusBadRequest || protocol.CodeOf(err) != "" && !errors.Is(err, session.ErrEnded)) {
			caller.Fine()
		}
		if monitor.Refused(ctx, err); err != nil {
			v.fail(err)
		}
	}
}

// cost is light for a partner's server, which speaks for many users and is fined for refusals.
func cost(route route, v *visit) int {
	if route.access != foreign && v.changes() {
		return limit.Heavy
	}
	return limit.Light
}

func (s *Site) run(route route, v *visit) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	if route.access == assets || route.access == foreign {
		return route.handle(v)
	}
	if v.browser, v.token = v.cookie(browserCookie), v.cookie(sessionCookie); v.browser == "" {
		v.browser = rand.Text()
		v.setCookie(browserCookie, v.browser)
	}
	if v.changes() {
		if err := checkForm(v); err != nil {
			v.back = "" // another site must not be able to leave a message
			return err
		}
	}
	if err := s.resume(v); err != nil {
		return err
	}
	if err := s.admits(route, v); err != nil {
		return err
	}
	return route.handle(v)
}

// admits applies a route's access.
func (s *Site) admits(route route, v *visit) error {
	switch {
	case route.access == public:
		return nil
	case !v.signedIn():
		return session.ErrEnded
	case route.access == staff && (!v.user.Staff || v.session.Has(session.MethodUpstream)):
		v.back = ""
		return errNotStaff
	case route.access == staff && v.session.AAL < protocol.AAL2:
		return s.askSecondFactor(v)
	}
	halfway, err := s.halfway(v)
	if err == nil && halfway {
		return errHalfway
	}
	return err
}

// checkForm reads a change's form, and refuses one that our own page did not send.
func checkForm(v *visit) error {
	if from := v.r.Header.Get("Sec-Fetch-Site"); from != "" && from != "same-origin" {
		return errForged
	}
	err := v.r.ParseForm()
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return errTooLarge
	} else if err != nil {
		return errBadForm
	}
	if subtle.ConstantTimeCompare([]byte(v.field("csrf")), []byte(v.csrf())) != 1 {
		return errForged
	}
	return nil
}

// resume finds the visit's session and user, if it has them.
func (s *Site) resume(v *visit) error {
	if v.token == "" {
		return nil
	}
	live, err := s.Sessions.Resume(v.ctx, s.client.ID, v.token)
	if errors.Is(err, session.ErrEnded) {
		v.setSession("")
		return nil
	} else if err != nil {
		return err
	}
	user, err := s.Users.ByID(v.ctx, live.UserID)
	if err == nil {
		v.session, v.user = live, user
	}
	return err
}
