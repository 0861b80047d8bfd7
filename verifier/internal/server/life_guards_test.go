package server

import (
	"testing"

	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/account"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

func TestTheRulesOfAnAccountsLife(t *testing.T) {
	f := newFirm(t, "")
	f.subtest("an API key replaces nothing", func(f firm) {
		h := f.holder()
		password := f.givesPassword(h)
		f.ok(f.in.Life.Apply(f.Context(), life.Operator, h.ID, password, life.Suspend))
		f.adds(h, f.keyAt(protocol.AAL2), protocol.BeginRequest{Replaces: password}).is(protocol.CodeForbidden)
		f.adds(h, f.keyAt(protocol.AAL2), protocol.BeginRequest{}).is(store.OK)
	})
	f.subtest("whoever has a key adds nothing without it", func(f firm) {
		h := f.customer(protocol.AAL2)
		codes := accepted[protocol.PrintedCodes](f.asks(f.opens(h, 0), h.path("factors/codes"))).Codes
		token := accepted[protocol.FactorResult](f.asks(f.onPassword(h), "/v1/codes/check", "method", string(protocol.MethodCodes), "code", codes[0])).Session.Token
		f.stands(token, protocol.AAL2)
		f.asks(token, h.path("factors/totp")).is(protocol.CodeStepUpRequired)
	})
	f.subtest("a reset or a recovery cannot be asked for by name", func(f firm) {
		h := f.holder(protocol.AAL2, protocol.AAL2)
		owner := f.actor(f.opens(h, 0))
		f.ok(f.in.Life.Apply(f.Context(), owner, h.ID, h.ids[1], life.Suspend))
		for _, event := range []life.Event{"reset", "recover"} {
			f.refuses(f.in.Life.Apply(f.Context(), owner, h.ID, h.ids[1], event), protocol.CodeBadRequest)
		}
	})
	f.subtest("protection leaves a revoked key as it is", func(f firm) {
		h := f.holder(protocol.AAL2)
		f.ok(f.in.Life.Apply(f.Context(), life.Operator, h.ID, h.ids[0], life.Revoke))
		f.ok(f.in.Store.Write(f.Context(), func(tx *store.Tx) error {
			return f.in.Life.Protect(f.Context(), tx, h.ID, h.ids[0], protocol.CodeModelCompromised)
		}))
		if got := f.holds(h, h.ids[0]); got.State != protocol.CredentialRevoked {
			f.Errorf("%+v", got)
		}
	})
	f.subtest("a suspended user gets no link and no first key", func(f firm) {
		h := f.holder()
		f.ok(f.in.Life.SuspendUser(f.Context(), life.Operator, h.ID))
		f.refuses(failure(f.in.Life.Invite(f.Context(), life.Operator, h.ID, "", 0)), protocol.CodeUserSuspended)
		f.adds(h, f.keyAt(protocol.AAL2), protocol.BeginRequest{}).is(protocol.CodeUserSuspended)
	})
	f.subtest("a closed account gets no card, rights, name or role", func(f firm) {
		f.loads(rolePolicy)
		h, ctx := f.holder(), f.Context()
		f.ok(f.in.Life.Close(ctx, life.Operator, h.ID))
		f.refuses(f.in.Life.Link(ctx, h.ID, must(account.EDIPI(holderEDIPI)), testca.Root(f, "Agency Root").Certificate), protocol.CodeUserSuspended)
		f.refuses(f.in.Life.SetStaff(ctx, life.Operator, h.ID, true), protocol.CodeUserSuspended)
		f.refuses(f.in.Life.Correct(ctx, life.Operator, h.ID, protocol.UserRequest{Username: "back-again"}), protocol.CodeUserSuspended)
		f.refuses(f.in.Roles.Assign(ctx, life.Operator, h.ID, "forms/analyst"), protocol.CodeUserSuspended)
	})
	f.subtest("rights that do not change cancel no link", func(f firm) {
		h := f.administrator()
		ticket := must(f.in.Life.Invite(f.Context(), life.Operator, h.ID, "", 0))
		f.ok(f.in.Life.SetStaff(f.Context(), life.Operator, h.ID, true))
		f.adds(h, f.keyAt(protocol.AAL2), protocol.BeginRequest{Ticket: ticket}).is(store.OK)
	})
}
