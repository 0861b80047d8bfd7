package web_test

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

const (
	accessPolicy = `version: 1
resources:
  forms:
    client: app
    success: https://app.example.com/yes
    failure: https://app.example.com/no
    roles:
      guest: {permissions: [print], level: none, when: true}
      customer: {permissions: [submit], when: true}
  internal: {client: app, roles: {guest: {permissions: [print], level: none, when: true}}}
`
	state = "0123456789abcdef"
)

// checks returns where a check in a browser leads.
func (g guest) checks(permission string) *url.URL {
	w := g.send("/access?resource=forms&success=https://elsewhere.example/&state="+state+"&permission="+permission, nil)
	return must(url.Parse(w.Header().Get("Location") + strings.TrimPrefix(w.Header().Get("Refresh"), "0; url=")))
}

func TestACheckInABrowserEndsOnlyAtTheRegisteredAddresses(t *testing.T) {
	g := newGuest(t)
	must(g.Policies.Load(t.Context(), "", accessPolicy))
	for _, query := range []string{"resource=other&permission=print&state=" + state, "resource=internal&permission=print&state=" + state, "resource=forms&permission=print&state=short"} {
		g.wantText(g.send("/access?"+query, nil), "unknown resource")
	}
	if guests, customers := g.checks("print"), g.checks("submit"); guests.String() != "https://app.example.com/yes?state="+state || customers.Path != "/signin" {
		t.Errorf("a guest went to %s and %s", guests, customers)
	}
	user := g.join("preparer-1")
	if to := g.checks("route"); to.String() != "https://app.example.com/no?error=access_denied&state="+state {
		t.Error(to)
	}

	redeem := func(client, code, state string, want bool) {
		t.Helper()
		if got, err := g.Roles.Redeem(t.Context(), store.Client{Name: client}, protocol.AccessCode{Code: code, State: state}); got.Allowed != want || (err == nil) != want {
			t.Errorf("want %t, got %+v, %v", want, got, err)
		}
	}
	code, late := g.checks("submit").Query().Get("code"), g.checks("submit").Query().Get("code")
	redeem("other", code, state, false)
	redeem("app", code, state+"0", false)
	redeem("app", code, state, true)
	redeem("app", code, state, false)
	*g.ahead += time.Minute
	redeem("app", late, state, false)

	code = g.checks("submit").Query().Get("code")
	must(g.Factors.PrintCodes(t.Context(), user.ID, life.Grant{Ticket: life.TicketHash(must(g.Life.Invite(t.Context(), life.Operator, user.ID, "", 0)))}))
	if to := g.checks("submit"); to.Path != "/signin" {
		t.Errorf("one factor of two led to %s", to)
	}
	g.post("/signout")
	redeem("app", code, state, false)
}
