package server

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
)

// A scimClient is an organisation's directory.
type scimClient struct {
	firm
	secret string
}

func (f firm) directory(name string, fields ...string) scimClient {
	return scimClient{f, f.registers(name, partner.Directory, fields...)}
}

func (d scimClient) sends(method, path, body string, status int) (got answer) {
	d.Helper()
	r := d.visitor().do(method, "/scim/v2/Users"+path, body, "Authorization", "Bearer "+d.secret, "Content-Type", "application/scim+json")
	if r.status != status {
		d.Fatalf("%s %s %s: want %d, got %d %s", method, path, body, status, r.status, r.body)
	} else if status/100 == 2 && status != http.StatusNoContent {
		got = accepted[answer](r)
	}
	return got
}

func scimUser(name string) string {
	return `{"schemas": ["urn:ietf:params:scim:schemas:core:2.0:User", "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"], "externalId": "x-` + name + `", "userName": "` + name + `",
		"active": true, "name": {"givenName": "Test", "familyName": "Staff"}, "title": "Analyst", "emails": [{"type": "home", "value": "home@example.com"}, {"primary": true, "type": "work", "value": "` + name + `@example.com"}],
		"urn:ietf:params:scim:schemas:extension:enterprise:2.0:User": {"department": "Audit"}}`
}

func (d scimClient) creates(name string) keyHolder {
	d.Helper()
	return keyHolder{User: must(d.in.Users.ByID(d.Context(), d.sends(http.MethodPost, "", scimUser(name), http.StatusCreated).text("id")))}
}

func (d scimClient) patches(h keyHolder, operations string, status int) answer {
	d.Helper()
	return d.sends(http.MethodPatch, "/"+h.ID, `{"schemas": ["urn:ietf:params:scim:api:messages:2.0:PatchOp"], "Operations": [`+operations+`]}`, status)
}

func (d scimClient) finds(filter string, want int) {
	d.Helper()
	if got := d.sends(http.MethodGet, "?filter="+url.QueryEscape(filter), "", http.StatusOK); got["totalResults"] != float64(want) {
		d.Errorf("%s: %v", filter, got)
	}
}

func (f firm) is(h keyHolder, want string) {
	f.Helper()
	if u := must(f.in.Users.ByID(f.Context(), h.ID)); strings.TrimSpace(fmt.Sprint(u.State, " ", u.Username, " ", u.Email, " ", u.Name)) != want {
		f.Errorf("want %q, got %+v", want, u)
	}
}

const disable, enable = `{"op": "replace", "value": {"active": false}}`, `{"op": "Replace", "path": "active", "value": "True"}`

func TestADirectoryLooksAfterItsOwnUsersAndNoOthers(t *testing.T) {
	onBothEngines(t, func(f firm) {
		d, other := f.directory("agency", "organisation", "agency.example.gov"), f.directory("other", "adopt", "true")
		for _, secret := range []string{"", d.secret + "x", f.visitor().app("wiki").secret} {
			scimClient{f, secret}.sends(http.MethodGet, "", "", http.StatusUnauthorized)
			f.audited(store.SCIMRequest, protocol.CodeUnauthorized)
		}
		h, local := d.creates("staff-1"), f.holder()
		f.is(h, "active staff-1 staff-1@example.com Test Staff")
		d.sends(http.MethodPost, "", scimUser("STAFF-1"), http.StatusConflict)
		d.sends(http.MethodPost, "", strings.Replace(scimUser("staff-2"), "x-staff-2", "x-staff-1", 1), http.StatusConflict)
		d.sends(http.MethodGet, "?filter="+url.QueryEscape(`userName sw "s"`), "", http.StatusBadRequest)
		d.finds(`userName eq "Staff-1"`, 1)
		d.finds(`externalId eq "x-staff-1"`, 1)
		d.finds(`userName eq "`+local.Username+`"`, 0)
		other.finds(`userName eq "staff-1"`, 0)
		d.patches(local, disable, http.StatusNotFound)
		other.patches(h, disable, http.StatusNotFound)
		d.patches(h, `{"op": "Replace", "path": "emails[type eq \"work\"].value", "value": "new@example.com"}, {"op": "Add", "path": "displayName", "value": "New Name"},
			{"op": "Add", "path": "emails[type eq \"home\"].value", "value": "home@example.com"}`, http.StatusOK)
		f.is(h, "active staff-1 new@example.com New Name")
		d.sends(http.MethodPut, "/"+h.ID, scimUser("staff-9"), http.StatusOK)
		if page := d.sends(http.MethodGet, "?count=10", "", http.StatusOK); !strings.Contains(fmt.Sprint(page), "staff-9@") {
			f.Error(page)
		}

		a := f.visitor().signsIn(h, protocol.AAL2).app("mail")
		tokens := a.tokens()
		a.says(a.claims(tokens.text("id_token")), "org=agency.example.gov")
		d.patches(h, `{"op": "Replace", "path": "active", "value": "False"}, {"op": "replace", "path": "userName", "value": "`+local.Username+`"}`, http.StatusConflict)
		a.isActive(tokens, false)
		a.refreshes(tokens, "invalid_grant")
		d.patches(h, enable, http.StatusOK)
		f.is(h, "active staff-9 staff-9@example.com Test Staff")
		f.ok(f.in.Life.SuspendUser(f.Context(), life.Operator, h.ID))
		d.patches(h, disable, http.StatusOK)
		if d.patches(h, enable, http.StatusOK)["active"] != false {
			f.Error("the directory undid an administrator's suspension")
		}
		d.sends(http.MethodDelete, "/"+h.ID, "", http.StatusNoContent)
		d.sends(http.MethodGet, "/"+h.ID, "", http.StatusNotFound)
		f.is(h, "closed")

		other.finds(`userName eq "`+local.Username+`"`, 1)
		other.sends(http.MethodPut, "/"+local.ID, scimUser("taken-over"), http.StatusOK)
		other.sends(http.MethodDelete, "/"+local.ID, "", http.StatusNoContent)
		other.sends(http.MethodGet, "/"+local.ID, "", http.StatusNotFound)
		f.is(local, "suspended "+local.Username+" "+local.Email)
	})
}

func TestAPartnerThatWasDownHearsOfALeaverAfterARestart(t *testing.T) {
	onBothEngines(t, func(f firm) {
		var up atomic.Bool
		soo := f.listener(func(w http.ResponseWriter, _ *http.Request) {
			if !up.Load() {
				w.WriteHeader(http.StatusServiceUnavailable)
			}
		})
		scim := f.listener(func(w http.ResponseWriter, r *http.Request) {
			if strings.Contains(r.URL.RawQuery, "staff-1") {
				fmt.Fprint(w, `{"totalResults": 1, "Resources": [{"id": "17", "userName": "AGENCY/staff-1"}]}`)
			} else {
				fmt.Fprint(w, `{"totalResults": 0}`)
			}
		})
		f.registers("payroll", partner.OIDC, "leavers-soo", soo.URL, "leavers-token", "soo-token")
		f.registers("wiki", partner.OIDC, "leavers-scim", scim.URL+"/v2/")
		d := f.directory("agency")
		h := d.creates("agency/staff-1")
		d.sends(http.MethodDelete, "/"+h.ID, "", http.StatusNoContent)
		f.eventually(func() bool {
			waiting := must(f.in.Federation.Examine(f.Context())).Undelivered
			return len(waiting) == 1 && waiting[0].LastError == "HTTP status 503"
		})
		f.stop()
		for passed, warned := range map[time.Duration]bool{time.Hour - time.Microsecond: false, time.Hour: true} {
			f.pass(passed)
			if warnings := must(f.in.Federation.Examine(f.Context())).Warnings; (len(warnings) == 1) != warned {
				f.Errorf("after %s: %v", passed, warnings)
			}
			f.pass(-passed)
		}
		f.pass(time.Hour)
		up.Store(true)
		f.site = f.started()
		if heard := f.delivered(soo); heard[len(heard)-1] != `POST /soo/v1/user/agency%2Fstaff-1 Bearer soo-token {"action":"deprovision","guid":"`+h.ID+`"}` {
			f.Error(heard)
		}
		if heard := f.delivered(scim); len(heard) != 4 || !strings.HasPrefix(heard[3], "PATCH /v2/Users/17") || !strings.Contains(heard[3], `"value":false`) {
			f.Error(heard)
		}
	})
}

func TestNobodyElseIsDeprovisioned(t *testing.T) {
	f := newFirm(t, "")
	soo := f.listener(nil)
	f.registers("payroll", partner.OIDC, "leavers-soo", soo.URL)
	h := f.holder(protocol.AAL2)
	f.asks(f.opens(h, 0), h.path("correct"), "username", "chief").is(store.OK)
	f.asks(f.opens(keyHolder{User: protocol.User{ID: h.ID, Username: "chief"}, keys: h.keys}, 0), h.path("close")).is(store.OK)
	if heard := f.delivered(soo); len(heard) != 1 || strings.Contains(heard[0], "chief") {
		t.Errorf("a name that the leaver chose was sent: %v", heard)
	}

	back := f.holder()
	f.stop()
	f.ok(f.in.Life.SuspendUser(f.Context(), life.Operator, back.ID))
	f.ok(f.in.Life.ReinstateUser(f.Context(), life.Operator, back.ID))
	f.site = f.started()
	if heard := f.delivered(soo); len(heard) > 0 {
		t.Errorf("a user who is back: %v", heard)
	}

	careless := f.listener(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"totalResults": 1, "Resources": [{"id": "1", "userName": "chief"}]}`)
	})
	f.registers("wiki", partner.OIDC, "leavers-scim", careless.URL)
	f.ok(f.in.Life.SuspendUser(f.Context(), life.Operator, back.ID))
	f.eventually(func() bool {
		return strings.Contains(fmt.Sprint(must(f.in.Federation.Examine(f.Context())).Undelivered), "does not apply filters")
	})
}

func TestARemovedPartnerIsInactiveForSixMonthsAndThenPurged(t *testing.T) {
	onBothEngines(t, func(f firm) {
		a := f.visitor().signsIn(f.holder(), protocol.AAL2).app("wiki")
		tokens, stale := a.tokens(), f.partner("wiki")
		f.ok(f.in.Partners.Remove(f.Context(), "", f.partner("wiki")))
		a.refreshes(tokens, "invalid_client")
		f.refuses(failure(f.in.Partners.Save(f.Context(), "", stale)), protocol.CodeWrongState)
		f.ok(f.in.Partners.Restore(f.Context(), "", f.partner("wiki")))
		a.refreshes(tokens, "invalid_grant")
		a.tokens()
		f.ok(f.in.Partners.Remove(f.Context(), "", f.partner("wiki")))
		now := f.in.Tax.Now()
		f.pass(now.AddDate(0, 6, 0).Sub(now) - time.Microsecond)
		must(f.in.Partners.Sweep(f.Context()))
		f.refuses(failure(f.in.Partners.Save(f.Context(), "", partner.New("wiki", partner.OIDC))), protocol.CodeWrongState)
		f.pass(time.Microsecond)
		must(f.in.Partners.Sweep(f.Context()))
		f.registers("wiki", partner.OIDC)
	})
}
