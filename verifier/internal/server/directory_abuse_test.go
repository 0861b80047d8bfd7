package server

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/upstream"
)

func TestALeaverIsStoppedWhateverElseTheDirectorySends(t *testing.T) {
	onBothEngines(t, func(f firm) {
		d := f.directory("agency")
		h := keyHolder{User: protocol.User{ID: d.sends(http.MethodPost, "", strings.Replace(scimUser("s"), `"department"`, `"manager"`, 1), http.StatusCreated).text("id")}}
		manager := `{"op": "Add", "path": "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User:manager", "value": "boss"}`
		d.patches(h, manager, http.StatusOK)
		d.patches(h, `{"op": "remove", "path": "active"}`, http.StatusOK)
		f.is(h, "active s s@example.com Test Staff")
		d.patches(h, `{"op": "shred", "path": "active", "value": false}`, http.StatusBadRequest)
		f.audited(store.SCIMRequest, protocol.CodeBadRequest)
		d.patches(h, manager+`, {"op": "replace", "value": {"urn:x:User": {"a": 1}}}, {"op": "replace", "path": "displayName", "value": null}, `+disable, http.StatusOK)
		f.is(h, "suspended s s@example.com")
		d.patches(h, enable, http.StatusOK)

		f.ok(f.in.Life.SuspendUser(f.Context(), life.Operator, h.ID))
		d.patches(h, disable, http.StatusOK)
		f.refuses(f.in.Life.ReinstateUser(f.Context(), life.Operator, h.ID), protocol.CodeWrongState)
		d.patches(h, enable, http.StatusOK)
		f.ok(f.in.Life.ReinstateUser(f.Context(), life.Operator, h.ID))
	})
}

func TestADirectoryHandsNobodysAccountToAnother(t *testing.T) {
	f := newFirm(t, "")
	d := f.directory("people", "adopt", "true")
	p, wiki := f.provider("users-from", "people"), f.visitor().app("wiki")
	for _, change := range []func(*partner.Partner){
		func(p *partner.Partner) { p.CreateUsers = true }, func(p *partner.Partner) { p.UsersFrom = "wiki" }, func(p *partner.Partner) { p.Issuer += "/other" },
	} {
		changed := f.partner("agency")
		change(changed)
		f.refuses(failure(f.in.Partners.Save(f.Context(), "", changed)), protocol.CodeBadRequest)
	}
	h, admin := d.creates("1"), d.creates("2")
	f.post("/v1/registrations", protocol.BeginRequest{Username: h.Username}).is(protocol.CodeStepUpRequired)
	f.ok(f.in.Life.SetStaff(f.Context(), life.Operator, admin.ID, true))
	d.sends(http.MethodPut, "/"+admin.ID, scimUser("3"), http.StatusOK)
	f.is(admin, "active 2 2@example.com Test Staff")
	p.signsIn(f, jwt.MapClaims{"sub": "x-3"}, upstream.CodeRefused)

	wiki.visitor = p.signsIn(f, jwt.MapClaims{"sub": "x-1"}, store.OK)
	tokens := wiki.tokens()
	d.patches(h, `{"op": "replace", "path": "externalId", "value": "x-4"}`, http.StatusOK)
	wiki.isActive(tokens, false)
	d.sends(http.MethodPost, "", strings.Replace(scimUser("5"), "x-5", "x-1", 1), http.StatusCreated)
	p.signsIn(f, jwt.MapClaims{"sub": "x-1"}, store.OK)

	named := f.holder(protocol.AAL2)
	f.asks(f.opens(named, 0), named.path("correct"), "username", "chief").is(store.OK)
	d.finds(`userName eq "chief"`, 0)
}

func TestAProvidersUserStaysItsOwn(t *testing.T) {
	f := newFirm(t, "")
	p, wiki := f.provider("create-users", "true", "email-domain", "example.com"), f.visitor().app("wiki")
	p.signsIn(f, jwt.MapClaims{"sub": "s-0", "preferred_username": "unverified", "email_verified": false}, store.OK)
	if u := must(f.in.Users.ByUsername(f.Context(), "agency/unverified")); u.Email != "" {
		t.Errorf("kept %s", u.Email)
	}
	p.signsIn(f, nil, store.OK)
	made := must(f.in.Users.ByUsername(f.Context(), "agency/staff-1"))
	f.directory("people", "adopt", "true").finds(`userName eq "agency/staff-1"`, 0)
	f.ok(f.in.Upstream.Link(f.Context(), f.partner("agency"), made.ID, "s-2"))
	wiki.visitor = p.signsIn(f, jwt.MapClaims{"sub": "s-2"}, store.OK)
	tokens := wiki.tokens()
	wiki.says(wiki.claims(tokens.text("id_token")), "org=agency.example.gov")

	f.ok(f.in.Life.SetStaff(f.Context(), life.Operator, made.ID, true))
	f.refuses(f.in.Life.SuspendUser(f.Context(), life.As(must(f.in.Sessions.Peek(f.Context(), must(f.in.Sessions.Of(f.Context(), made.ID))[0].ID))), f.holder().ID), protocol.CodeForbidden)
	f.ok(f.in.Life.SetStaff(f.Context(), life.Operator, made.ID, false))

	f.ok(f.in.Upstream.Link(f.Context(), f.partner("agency"), made.ID, ""))
	wiki.isActive(tokens, false)
	f.post("/v1/registrations", protocol.BeginRequest{Username: made.Username}).is(protocol.CodeStepUpRequired)
	f.post("/v1/users/"+made.ID+"/factors/password", map[string]string{"password": "a long enough pass phrase"}).is(protocol.CodeStepUpRequired)
}

func TestALeaversMessageFindsItsOwnUserAndWaitsForARemovedPartner(t *testing.T) {
	f := newFirm(t, "")
	h, successor, soo := f.holder(protocol.AAL2), f.holder(), f.listener(nil)
	scim := f.listener(func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.URL.Query().Get("filter"), h.Username) {
			fmt.Fprintf(w, `{"totalResults": 1, "Resources": [{"id": "1", "userName": %q, "externalId": %q}]}`, h.Username, successor.ID)
		} else {
			fmt.Fprint(w, `{"totalResults": 0}`)
		}
	})
	f.registers("wiki", partner.OIDC, "leavers-scim", scim.URL)
	f.registers("payroll", partner.OIDC, "leavers-soo", soo.URL)
	f.ok(f.in.Partners.Remove(f.Context(), "", f.partner("payroll")))
	f.asks(f.opens(h, 0), h.path("correct"), "email", "new@example.com").is(store.OK)
	f.ok(f.in.Life.SuspendUser(f.Context(), life.Operator, h.ID))
	f.eventually(func() bool {
		waiting := must(f.in.Federation.Examine(f.Context())).Undelivered
		return len(waiting) == 1 && waiting[0].LastError == "the partner is removed"
	})
	f.audited(store.Deprovisioned, protocol.CodeUserUnknown)
	f.ok(f.in.Partners.Restore(f.Context(), "", f.partner("payroll")))
	f.pass(time.Hour)
	if heard := f.delivered(soo); len(heard) != 1 || !strings.Contains(heard[0], "/user/"+h.Username) {
		t.Error(heard)
	}
}
