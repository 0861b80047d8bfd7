package server

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

const rolePolicy = `version: 1
resources:
  forms:
    members: [permit, royalty]
    client: tax-app
    attributes: [account]
    roles:
      guest: {permissions: [print], level: none, when: true}
      insider: {permissions: [inside], when: user.verified_email.endsWith("@example.com")}
      recurring: {permissions: [save], when: attributes.account != ""}
      analyst: {permissions: [summary], level: AAL2, lapse: 30d}
  reports:
    client: other-app
    attributes: [account]
    roles:
      analyst: {permissions: [summary]}
`

func (f firm) may(token, resource, permission string, want bool) protocol.Access {
	f.Helper()
	got := accepted[protocol.Access](f.asks(token, "/v1/access/check", "resource", resource, "permission", permission))
	if got.Allowed != want || !want && (got.User != nil || got.Roles != nil || got.Attributes != nil) {
		f.Errorf("%s at %s: want %t, got %+v", permission, resource, want, got)
	}
	return got
}

func TestOnlyAnAdministratorAssignsARoleAndItLapsesUnused(t *testing.T) {
	onBothEngines(t, func(f firm) {
		f.loads(rolePolicy)
		h, admin := f.customer(protocol.AAL2), f.administrator(protocol.AAL2)
		f.may("", "permit", "print", true)
		f.may("", "permit", "save", false)
		f.may(f.opens(h, 0), "permit", "summary", false)
		f.may(f.opens(h, 0), "permit", "inside", false) // the address is not verified
		change := func(token string, of keyHolder, path string) reply {
			return f.asks(token, of.path(path), "resource", "forms", "role", "analyst")
		}
		change("", h, "roles").is(protocol.CodeForbidden)
		change(f.opens(h, 0), h, "roles").is(protocol.CodeForbidden)
		change(f.opens(admin, 0), admin, "roles").is(protocol.CodeForbidden)
		f.asks(f.opens(admin, 0), h.path("roles"), "resource", "reports", "role", "analyst").is(protocol.CodeNotFound)
		change(f.opens(admin, 0), h, "roles").is(store.OK)
		if got := f.may(f.onPassword(h), "permit", "summary", false); got.Needs != protocol.AAL2 {
			f.Errorf("%+v", got)
		}
		f.otherClient().may(f.otherClient().opens(h, 0), "reports", "summary", false)
		if got := accepted[protocol.RoleList](f.otherClient().get(h.path("roles"))); len(got.Roles) != 0 {
			f.Errorf("another client sees %+v", got)
		}

		for range 2 {
			f.pass(30*day - time.Microsecond)
			f.may(f.opens(h, 0), "royalty", "summary", true)
		}
		f.pass(15 * day)
		f.may(f.opens(h, 0), "royalty", "print", true) // no use of the analyst's role
		f.pass(15 * day)
		f.may(f.opens(h, 0), "royalty", "summary", false)
		change(f.opens(admin, 0), h, "roles").is(store.OK)
		f.may(f.opens(h, 0), "royalty", "summary", true)
		change(f.opens(admin, 0), h, "roles/remove").is(store.OK)
		f.may(f.opens(h, 0), "royalty", "summary", false)
		change(f.opens(admin, 0), h, "roles/remove").is(protocol.CodeWrongState)
	})
}

func TestAttributesNeverReachAnotherResource(t *testing.T) {
	onBothEngines(t, func(f firm) {
		f.loads(rolePolicy)
		h, other := f.customer(), f.otherClient()
		token := f.onPassword(h)
		own := protocol.ResourceAttributes{Attributes: map[string]string{"account": "A-17"}, Entities: strings.Fields("1 2 3 4 5 6")}
		set := func(by firm, resource string, a protocol.ResourceAttributes) reply {
			return by.post(h.path("attributes"), protocol.AttributesRequest{Resource: resource, ResourceAttributes: a})
		}
		set(other, "permit", own).is(protocol.CodeNotFound)
		set(f, "permit", protocol.ResourceAttributes{Entities: strings.Fields("1 2 3 4 5 6 7")}).is(protocol.CodeBadRequest)
		set(f, "permit", protocol.ResourceAttributes{Attributes: map[string]string{"other": "x"}}).is(protocol.CodeBadRequest)
		set(f, "permit", protocol.ResourceAttributes{Attributes: map[string]string{"account": "a\r\nb"}}).is(protocol.CodeBadRequest)
		set(f, "permit", own).is(store.OK)

		if got := f.may(token, "permit", "save", true); !reflect.DeepEqual(got.ResourceAttributes, own) || got.User.ID != h.ID || got.AAL != protocol.AAL1 {
			f.Errorf("%+v", got)
		}
		f.may(token, "permit", "summary", false)
		if f.may(token, "permit", "typed text", false); strings.Contains(f.events(1)[0].Detail, "typed") {
			f.Error("a caller's text is in the audit log")
		}
		f.may(token, "royalty", "save", false)
		if got := f.may(token, "royalty", "print", true); got.Attributes != nil || got.Entities != nil {
			f.Errorf("a member of the same cluster sees %+v", got)
		}
		other.asks(other.onPassword(h), "/v1/access/check", "resource", "permit", "permission", "print").is(protocol.CodeNotFound)
		other.asks(token, "/v1/access/check", "resource", "reports", "permission", "summary").is(protocol.CodeSessionEnded)

		f.ok(f.in.Roles.Assign(f.Context(), life.Operator, h.ID, "Forms / Analyst"))
		f.refuses(f.in.Roles.Assign(f.Context(), life.Operator, h.ID, "analyst"), protocol.CodeBadRequest)
		f.ok(f.in.Life.Close(f.Context(), life.Operator, h.ID))
		if len(must(f.in.Roles.AllAttributes(f.Context(), h.ID)))+len(must(f.in.Roles.Assigned(f.Context(), h.ID))) > 0 {
			f.Error("closing the account left roles or attributes")
		}
		set(f, "permit", own).is(protocol.CodeUserSuspended)
	})
}
