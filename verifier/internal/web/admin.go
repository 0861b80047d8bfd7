package web

import (
	"strings"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

// consoleRoutes sets their access in one place, so that no route can lack it.
func (s *Site) consoleRoutes() []route {
	routes := []route{
		{pattern: "GET /admin", handle: s.dashboard},
		{pattern: "GET /admin/audit", handle: s.auditPage},
		{pattern: "POST /admin/audit", back: "/admin/audit", handle: s.filterAudit},
		{pattern: "POST /admin/audit/export", back: "/admin/audit", handle: s.exportAudit},
		{pattern: "GET /admin/partners", handle: s.partnersPage},
		{pattern: "GET /admin/partners/new/{kind}", handle: s.partnerPage},
		{pattern: "POST /admin/partners/new/{kind}", back: "/admin/partners", handle: s.changePartner},
		{pattern: "GET /admin/partners/{name}", handle: s.partnerPage},
		{pattern: "POST /admin/partners/{name}", back: "/admin/partners", handle: s.changePartner},
		{pattern: "GET /admin/policy", handle: s.policyPage},
		{pattern: "POST /admin/policy", back: "/admin/policy", handle: s.savePolicy},
		{pattern: "GET /admin/reviews", handle: s.reviewsPage},
		{pattern: "POST /admin/reviews/{id}", back: "/admin/reviews", handle: s.review},
		{pattern: "GET /admin/roles", handle: s.rolesPage},
		{pattern: "GET /admin/roles/{resource}/{role}", handle: s.holdersPage},
		{pattern: "GET /admin/users", handle: s.usersPage},
		{pattern: "POST /admin/users", back: "/admin/users", handle: s.addUser},
		{pattern: "POST /admin/users/search", back: "/admin/users", handle: s.searchUsers},
		{pattern: "GET /admin/users/{user}", handle: s.userPage},
		{pattern: "POST /admin/users/{user}/attributes", back: "/admin/users", handle: s.setAttributes},
		{pattern: "GET /admin/users/{user}/roles", handle: s.userRolesPage},
		{pattern: "POST /admin/users/{user}/roles", back: "/admin/users", handle: s.changeRole},
		{pattern: "GET /admin/users/{user}/{action}", handle: s.actionPage},
		{pattern: "POST /admin/users/{user}/{action}", back: "/admin/users", handle: s.act},
		{pattern: "GET /admin/users/{user}/authenticators/{id}/{action}", handle: s.actionPage},
		{pattern: "POST /admin/users/{user}/authenticators/{id}/{action}", back: "/admin/users", handle: s.act},
	}
	for i := range routes {
		routes[i].access = staff
	}
	return append(routes,
		route{"GET /setup", public, "", s.setupPage},
		route{"POST /setup", public, "", s.openSetup},
		route{"POST /setup/name", public, "", s.claimSetup})
}

// A detourError refuses a request, and sends the person where they can put that right.
type detourError struct{ to, why string }

func (d detourError) Error() string { return d.why }

// askSecondFactor refuses an administrator at AAL1. One who has no second factor
// is told how to get one, since a step-up would be a dead end.
func (s *Site) askSecondFactor(v *visit) error {
	rules, err := s.Settings.Current(v.ctx)
	if err != nil {
		return err
	}
	switch level, err := life.AccountLevel(v.ctx, s.Store, rules, v.user); {
	case err != nil:
		return err
	case level >= protocol.AAL2:
		return errOneStep
	}
	return detourError{"/account", "The console takes a second factor: a key beside a password, or a key with a PIN. " +
		`Add it with a one-time link, from another administrator or from "keybridge-verifier users invite".`}
}

// byStaff names an administrator in an event's detail, as package life does.
func byStaff(v *visit) string { return "by=staff:" + v.user.ID }

// recordReading audits a look at the log. It comes before the showing, so that
// nothing is shown unrecorded. No part of detail may be typed text.
func (s *Site) recordReading(v *visit, action store.Action, detail ...string) error {
	return s.Store.Write(v.ctx, func(tx *store.Tx) error {
		return tx.Audit(v.ctx, store.Event{
			At: s.Now(), Action: action, Outcome: store.OK, ClientID: s.client.ID, UserID: v.user.ID,
			Detail: strings.Join(append([]string{byStaff(v)}, detail...), " "),
		})
	})
}

// A namedEvent is an event with its user, who is zero if it has none.
type namedEvent struct {
	store.Entry
	User protocol.User
}

func (s *Site) named(v *visit, entries []store.Entry) ([]namedEvent, error) {
	users := map[string]protocol.User{"": {}}
	events := make([]namedEvent, len(entries))
	for i, e := range entries {
		user, known := users[e.UserID]
		if !known {
			var err error
			if user, err = s.Users.ByID(v.ctx, e.UserID); err != nil && protocol.CodeOf(err) != protocol.CodeUserUnknown {
				return nil, err
			}
			users[e.UserID] = user
		}
		events[i] = namedEvent{e, user}
	}
	return events, nil
}
