package web_test

import (
	"database/sql"
	"path/filepath"
	"strings"
	"testing"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
)

func TestEditingThePolicyTakesItsHighestLevel(t *testing.T) {
	c := newConsole(t, "")
	must(c.Policies.Load(t.Context(), "", "version: 1\nactions: {a: {rules: {name: r, when: true, then: step-up, level: AAL3}}}"))
	for _, level := range []protocol.AAL{protocol.AAL2, protocol.AAL3} {
		got := c.member("admin-"+string(level), true, level).post("/admin/policy", "revision", "1", "text", "version: 1 # edited")
		if changed := must(c.Store.PolicyRevision(t.Context())) == 2; changed != (level == protocol.AAL3) || !changed && !strings.Contains(got.body, "# edited") {
			t.Errorf("at %s: changed: %t\n%s", level, changed, got.body)
		}
	}
}

func TestEditingThePolicyTakesAFreshSignIn(t *testing.T) {
	c := newConsole(t, "")
	admin := c.member("admin-1", true, protocol.AAL2)
	db := must(sql.Open("sqlite", filepath.Join(c.dir, "verifier.db")+"?_pragma=busy_timeout(15000)"))
	defer db.Close()
	must(db.Exec(`UPDATE sessions SET began_at = began_at - $1`, life.Freshness.Microseconds()))
	if got := admin.post("/admin/policy", "revision", "0", "text", "version: 1"); must(c.Store.PolicyRevision(t.Context())) != 0 || !strings.Contains(got.body, "last ten minutes") {
		t.Error(got.body)
	}
}

func TestChangingAPartnerTakesTheLevelThatItCouldReach(t *testing.T) {
	c := newConsole(t, "")
	admin := c.member("admin-1", true, protocol.AAL2)
	saves := func(name string, want bool, fields ...string) {
		t.Helper()
		got := admin.post("/admin/partners/new/oidc", append([]string{"name", name, "do", "save", "revision", "0"}, fields...)...)
		if _, err := c.Partners.Named(t.Context(), name); (err == nil) != want {
			t.Errorf("%s: %v\n%s", name, err, got.body)
		}
	}
	saves("wiki", true)
	saves("vault", false, "level", "AAL3")
	saves("relay", false, "exchange-for", "vault")
	db := must(sql.Open("sqlite", filepath.Join(c.dir, "verifier.db")+"?_pragma=busy_timeout(15000)"))
	defer db.Close()
	must(db.Exec(`UPDATE sessions SET began_at = began_at - $1`, life.Freshness.Microseconds()))
	saves("late", false)
}
