package web

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"time"

	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/openid"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/upstream"
)

const (
	continuePath = "/federation/continue"
	// parkedFor leaves time to sign up, or to find a card.
	parkedFor = 30 * time.Minute
)

func (s *Site) federationRoutes() []route {
	return []route{
		{"GET " + continuePath, public, "", s.continueSignIn},
		{"POST " + continuePath, public, "", s.continueSignIn},
		{"GET /federation/signout", public, "", s.continueSignOut},
		{"POST /federation/signout", public, "", s.continueSignOut},
		{"GET /oidc/authorize", foreign, "", s.authorize},
		{"POST /oidc/authorize", foreign, "", s.authorize},
		{"GET /oidc/logout", foreign, "", s.oidcLogout},
		{"POST /oidc/logout", foreign, "", s.oidcLogout},
		{"GET /saml/logout", foreign, "", s.samlLogout},
		{"POST /saml/logout", foreign, "", s.samlLogout},
		{"GET /saml/metadata", foreign, "", s.samlMetadata},
		{"GET /saml/sso", foreign, "", s.samlSignIn},
		{"POST /saml/sso", foreign, "", s.samlSignIn},
		{"POST /upstream/{name}", public, "/signin", s.beginUpstream},
		{"GET " + partner.CallbackPath("{name}"), public, "", s.finishUpstream},
	}
}

// park sends the browser on with a checked request. It arrives by a GET of our own,
// because another site's POST comes without our cookies. Nothing is stored for a stranger.
func (v *visit) park(action store.Action, path string, request any) error {
	sealed, err := v.site.Ring.SealJSON("web.parked", path, kept[any]{v.site.Now().Add(parkedFor), request})
	if err != nil {
		return err
	}
	to := path + "?request=" + base64.RawURLEncoding.EncodeToString(sealed)
	if localPath(to) != to {
		return v.site.Federation.Refused(v.ctx, action, nil, errTooLarge)
	}
	return v.redirect(to)
}

// unpark also returns the address at which the request waits.
func (v *visit) unpark(request any) (here string, err error) {
	sealed, err := base64.RawURLEncoding.DecodeString(v.query("request"))
	k := kept[any]{Value: request}
	if err != nil || v.site.Ring.OpenJSON("web.parked", v.r.URL.Path, sealed, &k) != nil || !v.site.Now().Before(k.Until) {
		return "", refusal(codeStale, "The application's request has expired.", "Go back to the application, and begin again.")
	}
	return v.r.URL.Path + "?request=" + base64.RawURLEncoding.EncodeToString(sealed), nil
}

// foreignForm reads the parameters of a partner's GET or POST.
func (v *visit) foreignForm(action store.Action) (url.Values, error) {
	if v.r.ParseForm() != nil {
		return nil, v.site.Federation.Refused(v.ctx, action, nil, errBadForm)
	}
	return v.r.Form, nil
}

func (s *Site) authorize(v *visit) error {
	form, err := v.foreignForm(store.OIDCAuthorize)
	if err != nil {
		return err
	}
	request, err := s.OIDC.Read(v.ctx, form)
	if err != nil {
		return err
	}
	return v.park(store.OIDCAuthorize, continuePath, request)
}

func (s *Site) samlSignIn(v *visit) error {
	request, err := s.SAML.Read(v.ctx, v.r)
	if err != nil {
		return err
	}
	return v.park(store.SAMLSignIn, continuePath, request)
}

func (s *Site) continueSignIn(v *visit) error {
	var request federation.Request
	here, err := v.unpark(&request)
	if err != nil {
		return err
	}
	visitor := federation.Visitor{Context: v.context(), GivesUp: v.query("cancel") != "", Confirms: v.changes()}
	if visitor.Session, err = s.wholeSession(v); err != nil {
		return err
	}
	words := map[partner.Kind]federation.Protocol{partner.OIDC: s.OIDC, partner.SAML: s.SAML}[request.Kind]
	switch step, err := s.Federation.Answer(v.ctx, words, request, visitor); {
	case err != nil:
		return err
	case step.Reply != nil:
		return v.deliver(*step.Reply)
	case step.Confirm:
		return v.render(page{Template: "confirm", Title: "Sign in to an application", Data: map[string]any{"Partner": step.Partner, "Here": here, "GiveUp": here + "&cancel=1"}})
	case step.Card:
		return v.done(signInFor(here), "The application asks for a sign-in with a PIV or CAC card.")
	default:
		return v.signInAt(step.SignIn, here)
	}
}

// deliver takes the browser to a partner.
func (v *visit) deliver(reply federation.Reply) error {
	switch {
	case reply.Form != nil:
		return v.render(page{Template: "post", Title: "Returning to the application", PostsAway: true, Data: reply})
	// With no page of ours before it, a redirect does, and clients that are no browser can follow it.
	case !v.changes() && v.r.Header.Get("Sec-Fetch-Site") != "same-origin":
		http.Redirect(v.w, v.r, reply.URL, http.StatusSeeOther)
		return nil
	}
	return v.leave(reply.URL)
}

func (s *Site) oidcLogout(v *visit) error {
	form, err := v.foreignForm(store.OIDCLogout)
	if err != nil {
		return err
	}
	request, err := s.OIDC.ReadLogout(v.ctx, form)
	if err != nil {
		return err
	}
	return v.park(store.OIDCLogout, "/federation/signout", request)
}

func (s *Site) continueSignOut(v *visit) error {
	var request openid.Logout
	here, err := v.unpark(&request)
	if err != nil {
		return err
	}
	if v.signedIn() && !v.changes() {
		if named, err := s.OIDC.Names(v.ctx, request, v.session.ID); err != nil {
			return err
		} else if !named {
			return v.render(page{Template: "signout", Title: "Sign out", Data: here})
		}
	}
	if request.ReturnTo == "" {
		return s.signOut(v)
	}
	if err := s.endVisit(v); err != nil {
		return err
	}
	return v.deliver(federation.Reply{URL: request.ReturnTo})
}

func (s *Site) samlLogout(v *visit) error {
	reply, err := s.SAML.Logout(v.ctx, v.r)
	if err != nil {
		return err
	}
	return v.deliver(reply)
}

func (s *Site) samlMetadata(v *visit) error {
	metadata, err := s.SAML.Metadata(v.ctx)
	if err == nil {
		v.send("application/samlmetadata+xml", metadata)
	}
	return err
}

// upstreams returns the providers to offer: all of them, or to someone who is signed in, their own.
func (s *Site) upstreams(v *visit) (offered []*partner.Partner, err error) {
	all, err := s.Federation.Partners.All(v.ctx, s.Store)
	vouched, _ := v.session.Vouched()
	for _, p := range all {
		if p.Kind == partner.Upstream && p.Active() && (!v.signedIn() || vouched.ID == p.ID) {
			offered = append(offered, p)
		}
	}
	return offered, err
}

func (s *Site) beginUpstream(v *visit) error {
	v.back = signInFor(v.field("next"))
	to, err := s.Upstream.Begin(v.ctx, v.r.PathValue("name"), v.browser, localPath(v.field("next")), v.signedIn())
	if err != nil {
		return err
	}
	return v.leave(to)
}

func (s *Site) finishUpstream(v *visit) error {
	live, next, err := s.Upstream.Finish(v.ctx, upstream.Return{
		Provider: v.r.PathValue("name"), Browser: v.browser, State: v.query("state"), Code: v.query("code"), ClientID: s.client.ID, Earlier: v.token,
	})
	if problem, refused := asProblem(err); refused {
		return v.tell(signInFor(next), flash{Text: word(problem), Refused: true})
	} else if err != nil {
		return err
	}
	v.forget(steps...)
	v.setSession(live.Token)
	return v.redirect(next)
}
