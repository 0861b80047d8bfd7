package server

import (
	"strings"
	"testing"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/role"
	"example.com/keybridge/verifier/internal/store"
)

func TestRolesFollowThePolicyInForce(t *testing.T) {
	f, ctx := newFirm(t, ""), t.Context()
	h := f.holder(protocol.AAL2)
	isInState := func(want string) {
		t.Helper()
		if got := must(f.in.Roles.Assigned(ctx, h.ID)); len(got) != 1 || got[0].State != want {
			t.Errorf("want %s, got %+v", want, got)
		}
	}
	if err := f.in.Roles.Assign(ctx, life.Operator, h.ID, "forms/analyst"); err == nil || !strings.Contains(err.Error(), "defines no roles") {
		t.Errorf("with no policy: %v", err)
	}
	f.loads(rolePolicy)
	f.refuses(f.in.Roles.SetAttributes(ctx, life.Operator, h.ID, protocol.AttributesRequest{Resource: "elsewhere"}), protocol.CodeNotFound)
	f.ok(f.in.Roles.Assign(ctx, life.Operator, h.ID, "forms/analyst"))

	f.pass(30 * day)
	f.ok(f.in.Store.Write(ctx, func(tx *store.Tx) error {
		added, err := f.in.Roles.Enrol(ctx, tx, h.ID, role.Ref{Resource: "forms", Role: "analyst"})
		if added {
			t.Error("an import brought a lapsed role back")
		}
		return err
	}))
	isInState("lapsed")

	f.loads(strings.Replace(rolePolicy, "analyst", "auditor", 1))
	isInState("undefined")
	f.may(f.opens(h, 0), "permit", "summary", false)
	f.ok(f.in.Roles.Remove(ctx, life.Operator, h.ID, "forms/analyst"))
}
