package server

import (
	"strings"
	"testing"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
)

func TestAChosenNameIsDeprovisionedOnlyWhereItWasReleased(t *testing.T) {
	f := newFirm(t, "")
	soo := f.listener(nil)
	wiki := f.visitor().app("wiki", "attribute", "username", "leavers-soo", soo.URL)
	renames := func(h keyHolder, name string) {
		f.Helper()
		f.asks(f.opens(h, 0), h.path("correct"), "username", name).is(store.OK)
	}
	leaves := func(h keyHolder, want string) {
		f.Helper()
		f.ok(f.in.Life.SuspendUser(f.Context(), life.Operator, h.ID))
		if heard := f.delivered(soo); len(heard) != 1 || !strings.Contains(heard[0], "/user/"+want+" ") {
			t.Errorf("want %s, got %v", want, heard)
		}
	}
	arrives := func() keyHolder {
		h := f.holder(protocol.AAL2)
		wiki.visitor = f.visitor().signsIn(h, protocol.AAL2)
		return h
	}

	h := arrives()
	renames(h, "chief")
	wiki.code()
	wiki.tokens("scope", "openid email")
	leaves(h, h.ID)

	h = arrives()
	wiki.tokens("scope", "openid")
	renames(h, "hidden")
	wiki.code()
	leaves(h, h.Username)

	h = arrives()
	renames(h, "released")
	wiki.tokens()
	leaves(h, "released")

	h = arrives()
	renames(h, "own")
	f.ok(f.in.Life.Correct(f.Context(), life.Operator, h.ID, protocol.UserRequest{Username: "restored"}))
	leaves(h, "restored")

	f.saves(f.partner("wiki"), "leavers-soo", "")
	f.registers("payroll", partner.SAML, "metadata", metadata(nil, ""), "attribute", "username", "leavers-soo", soo.URL)
	h = arrives()
	renames(h, "asserted")
	wiki.response(wiki.brings(f.authnRequest("", "")))
	leaves(h, "asserted")
}
