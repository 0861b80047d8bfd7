package server

import (
	"fmt"
	"testing"
	"time"

	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/account"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/trust"
)

// subtest shares the firm with a test of its own name.
func (f firm) subtest(name string, test func(firm)) {
	f.run(name, func(s site) {
		f.site = s
		test(f)
	})
}

// overtakes runs a statement at an event of do's, as a request that won a race would have.
func (f firm) overtakes(event, statement string, do func()) {
	f.Helper()
	f.sql(`CREATE TRIGGER overtaking AFTER ` + event + ` BEGIN ` + statement + `; END`)
	defer f.sql(`DROP TRIGGER overtaking`)
	do()
}

// challengeSpent falls between the checks of a response and the lock.
const challengeSpent = "UPDATE OF spent_at ON ceremonies"

func TestACeremonyRefuses(t *testing.T) {
	f := newFirm(t, "")
	f.subtest("to begin for a suspended user", func(f firm) {
		h := f.holder(protocol.AAL2)
		f.ok(f.in.Life.SuspendUser(f.Context(), life.Operator, h.ID))
		f.post("/v1/authentications", protocol.BeginRequest{Username: h.Username}).is(protocol.CodeUserSuspended)
		f.post("/v1/signatures", returnOf(h.User)).is(protocol.CodeUserSuspended)
	})
	f.subtest("a step-up that anyone could answer", func(f firm) {
		client := must(f.in.Clients.Authenticate(f.Context(), f.key))
		f.refuses(failure(f.in.Ceremonies.BeginStepUp(f.Context(), client, protocol.User{}, nil)), protocol.CodeBadRequest)
	})
	f.subtest("a key that went or changed hands before the lock", func(f firm) {
		for want, change := range map[protocol.Code]string{
			protocol.CodeCredentialUnknown: `DELETE FROM credentials`,
			protocol.CodeUserMismatch:      `UPDATE credentials SET user_id = '` + f.holder().ID + `'`,
		} {
			h := f.holder(protocol.AAL2)
			f.overtakes(challengeSpent, change+` WHERE user_id = NEW.user_id`, func() { f.signIn(h.User, h.keys[0]).is(want) })
		}
	})
	f.subtest("evidence from a newer release", func(f firm) {
		h := f.holder(protocol.AAL2)
		sealed := f.in.Ring.Seal("enrolment_evidence.evidence", h.ids[0], []byte(`{"version": 2}`))
		f.sql(fmt.Sprintf(`UPDATE enrolment_evidence SET sealed_evidence = x'%x' WHERE credential_id = '%s'`, sealed, h.ids[0]))
		begun := f.beginSignature(h.User)
		f.finishSignature(begun, h.keys[0], shows(begun)).is(protocol.CodeInternal)
	})
}

func TestALinkedCard(t *testing.T) {
	f := newFirm(t, "")
	a := f.newAgency()
	linked := func(f firm, edipi string) keyHolder {
		h := f.holder()
		f.ok(f.in.Life.Link(f.Context(), h.ID, must(account.EDIPI(edipi)), a.root.Certificate))
		return h
	}
	leavesNothing := func(f firm, h keyHolder, r reply, want protocol.Code) {
		f.Helper()
		r.is(want)
		if got := f.credentials(h.User); len(got) != 0 {
			f.Errorf("a refused card was stored: %+v", got)
		}
	}
	f.subtest("is not stored for a suspended user", func(f firm) {
		h := linked(f, "1000000001")
		f.ok(f.in.Life.SuspendUser(f.Context(), life.Operator, h.ID))
		leavesNothing(f, h, f.signIn(protocol.User{}, a.card(protocol.ES256, "1000000001")), protocol.CodeUserSuspended)
	})
	f.subtest("does not keep its account through another user's link", func(f firm) {
		h, card := linked(f, "1000000002"), a.card(protocol.ES256, "1000000002", testca.AltNames(testca.UPN("clerk@agency.example")))
		f.signsInAt(protocol.User{}, card, protocol.AAL3)
		f.ok(f.in.Life.Link(f.Context(), f.holder().ID, must(account.UPN("clerk@agency.example")), a.root.Certificate))
		f.sql(`UPDATE card_links SET authority = 'on no path' WHERE user_id = '` + h.ID + `'`)
		f.signIn(protocol.User{}, card).is(protocol.CodeUserMismatch)
	})
	f.subtest("is not stored against a policy that has just changed", func(f firm) {
		h, card := linked(f, "1000000003"), a.card(protocol.ES256, "1000000003")
		card.flags = flagPresent
		begun := f.beginSignIn(h.User)
		f.policy(trust.Policy{RequireVerification: true})
		leavesNothing(f, h, f.finishSignIn(begun.ID, card.get(begun.PublicKey)), protocol.CodePolicyRefused)
	})
}

func TestARevocationOutageRefusesASignInAndEndsNoSession(t *testing.T) {
	f := newFirm(t, "", "session.idle", "12h")
	root := testca.Root(f, "Agency Root")
	a := agency{root, root.CA("Agency Issuer", testca.Policies(hardwarePolicy))}
	f.trusts(trust.PIV, root.PEM(), a.issuer.PEM(), a.issuer.CRL(f.still.Add(-time.Minute), f.still.Add(time.Minute)))
	h := f.holder()
	h.keys = []*softKey{a.card(protocol.ES256, holderEDIPI)}
	f.enrol(h.User, h.keys[0]).is(store.OK)
	token := f.opens(h, 0)
	f.pass(time.Hour)
	f.stepsUp(h, 0, "").is(protocol.CodeRevocationUnknown)
	f.stands(token, protocol.AAL2)
}

// PostgreSQL fails a query whose text has a NUL or is not UTF-8.
func TestAnIDThatIsNoTextIsMerelyUnknown(t *testing.T) {
	onBothEngines(t, func(f firm) {
		f.get("/v1/signatures/%00%ff").is(protocol.CodeCeremonyUnknown)
		f.get("/v1/decisions/%00%ff").is(protocol.CodeNotFound)
	})
}
