package web_test

import (
	"net/http"
	"strings"
	"testing"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

func TestTheConsole(t *testing.T) {
	c := newConsole(t, "")
	admin, user := c.member("admin-1", true, protocol.AAL3), c.member("preparer-1", false, protocol.AAL2)
	if got := admin.post("/admin/policy", "revision", "0", "text", "version: 1\nresources: {forms: {client: app, roles: {signer: {level: AAL3}}}}"); got.status != http.StatusSeeOther {
		t.Fatal(got.body)
	}
	t.Run("assigns and removes a role", func(t *testing.T) {
		for _, field := range []string{"role", "remove"} {
			admin.post(user.page()+"/roles", field, "forms/signer")
			if holders := admin.get("/admin/roles/forms/signer"); holders.status != http.StatusOK || strings.Contains(holders.body, "preparer-1") != (field == "role") {
				t.Errorf("after %q: %s", field, holders.body)
			}
		}
	})
	t.Run("lists no holders of an unknown role or page", func(t *testing.T) {
		for _, path := range []string{"/admin/roles/forms/other", "/admin/roles/forms/signer?after=0%000"} {
			if got := admin.get(path); got.status != http.StatusNotFound {
				t.Errorf("%s: %d", path, got.status)
			}
		}
	})
	t.Run("keeps the policy from staff below the level of its roles", func(t *testing.T) {
		c.member("admin-2", true, protocol.AAL2).post("/admin/policy", "revision", "1", "text", "version: 1")
		if must(c.Store.PolicyRevision(t.Context())) != 1 {
			t.Error("the policy was replaced")
		}
	})
	t.Run("refuses a number that is none", func(t *testing.T) {
		for ial, want := range map[string]bool{"high": false, "2": true} {
			if got := admin.post(user.page()+"/link", "ial", ial); strings.Contains(got.body, "/enrol#") != want {
				t.Errorf("with %q: %d %s", ial, got.status, got.body)
			}
		}
		if got := admin.post("/admin/policy", "revision", "latest", "text", "version: 1"); got.status != http.StatusSeeOther || got.location != "/admin/policy" {
			t.Errorf("got %d", got.status)
		}
	})
	t.Run("filters the log by one user and by result", func(t *testing.T) {
		if got := admin.post("/admin/audit", "username", "nobody"); got.location != "/admin/audit" {
			t.Errorf("got %d %s", got.status, got.location)
		}
		c.record(1, store.Event{Action: store.Authentication, Outcome: protocol.CodeCloneDetected, UserID: user.id, Detail: "marked-refusal"})
		for result, want := range map[string]bool{"ok": false, "refused": true} {
			if got := admin.get("/admin/audit?result=" + result); got.status != http.StatusOK || strings.Contains(got.body, "marked-refusal") != want {
				t.Errorf("%s: %s", result, got.body)
			}
		}
	})
}
