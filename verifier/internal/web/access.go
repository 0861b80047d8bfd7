package web

import (
	"net/url"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/role"
	"example.com/keybridge/verifier/internal/session"
)

// checkAccess is the browser's form of a role check.
func (s *Site) checkAccess(v *visit) error {
	c := role.BrowserCheck{
		AccessRequest: protocol.AccessRequest{Resource: v.query("resource"), Permission: v.query("permission"), Context: v.context()},
		State:         v.query("state"), GiveUp: v.query("cancel") != "",
	}
	live, err := s.wholeSession(v)
	if err != nil {
		return err
	}
	to, needs, err := s.Roles.CheckInBrowser(v.ctx, live, c)
	if err != nil {
		return err
	} else if needs == "" {
		return v.leave(to)
	}
	return v.signInAt(needs, "/access?"+url.Values{"resource": {c.Resource}, "permission": {c.Permission}, "state": {c.State}}.Encode())
}

// wholeSession returns the visit's session, or none if it still owes its second step.
func (s *Site) wholeSession(v *visit) (none session.Session, err error) {
	if !v.signedIn() {
		return none, nil
	}
	if halfway, err := s.halfway(v); err != nil || halfway {
		return none, err
	}
	return v.session, nil
}

// signInAt sends the person to sign in, or step up, for another application.
func (v *visit) signInAt(level protocol.AAL, next string) error {
	if v.signedIn() && v.session.AAL < level {
		return v.done(signInFor(next), "The application asks for a sign-in at "+string(level)+".")
	}
	return v.redirect(signInFor(next))
}

// leave sends the browser to an address that the operator registered. A redirect
// would not do: after a form, browsers hold it to the form-action policy.
func (v *visit) leave(to string) error {
	v.w.Header().Set("Refresh", "0; url="+to)
	return v.render(page{Template: "leave", Title: "On your way", Data: to})
}
