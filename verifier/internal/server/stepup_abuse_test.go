package server

import (
	"testing"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/decision"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
)

func TestAFactorThatAPasswordJustAddedPassesNoStepUp(t *testing.T) {
	f := newFirm(t, "")
	f.loads(riskPolicy)
	h := f.customer()
	codes := accepted[protocol.PrintedCodes](f.asks(f.onPassword(h), h.path("factors/codes"))).Codes
	for i, want := range []protocol.Outcome{protocol.Declined, protocol.Allow} {
		f.pass([]time.Duration{day - time.Microsecond, time.Microsecond}[i])
		token := f.onPassword(h)
		f.stood(f.finishes(f.pays(token, "11", protocol.StepUp), protocol.StepUpRequest{Session: token, Method: protocol.MethodCodes, Code: codes[i]}), want)
	}

	moved := f.customer()
	token, key := f.onPassword(moved), f.keyAt(protocol.AAL2)
	f.asks(token, moved.path("correct"), "email", "elsewhere@example.com").is(store.OK)
	f.adds(moved, key, protocol.BeginRequest{}).is(store.OK)
	d := f.pays(token, "101", protocol.StepUp)
	if d = f.stood(f.finishes(d, f.answers(token, d, key)), protocol.Declined); d.Cause != protocol.CodeFactorTooNew {
		t.Error(d.Cause)
	}
	moved.keys = []*softKey{key}
	f.asks(f.opens(moved, 0), "/v1/sessions/remember").is(protocol.CodeFactorTooNew)
}

func TestOneAccountCanNeitherBuryNorEraseTheQueue(t *testing.T) {
	f := newFirm(t, "")
	f.loads(riskPolicy)
	h := f.customer()
	token, other := f.onPassword(h), f.otherClient()
	for range 10 {
		f.pays(token, "7", protocol.Hold)
		f.asks(token, "/v1/decisions/"+f.pays(token, "11", protocol.StepUp).ID+"/cancel").is(store.OK)
	}
	f.asks(token, "/v1/decisions", "action", "scored").is(protocol.CodeThrottled)
	other.pays(other.onPassword(h), "7", protocol.Hold)
	other.asks(other.onPassword(h), "/v1/decisions", "action", "scored").is(protocol.CodeBadRequest)
	f.asks(token, "/v1/decisions", "action", "look", "statement", "pay \u202e001$").is(protocol.CodeBadRequest)
	f.asks(token, h.path("close")).is(protocol.CodeWrongState)
}

func TestAHoldDoesNotOutlastARecovery(t *testing.T) {
	f := newFirm(t, "")
	f.loads(riskPolicy)
	for _, recovery := range []func(keyHolder){
		func(h keyHolder) { f.asks(f.onPassword(h), h.path("sessions/end")).is(store.OK) },
		func(h keyHolder) { f.asks("", h.path("suspend")).is(store.OK) },
	} {
		h := f.customer()
		d := f.pays(f.onPassword(h), "7", protocol.Hold)
		recovery(h)
		f.refuses(f.in.Decisions.Review(f.Context(), life.Operator, d.ID, decision.Approve), protocol.CodeWrongState)
		f.stood(f.get("/v1/decisions/"+d.ID), protocol.Declined)
	}
}

func TestAStepUpKeepsToTheTwoAuthenticatorRule(t *testing.T) {
	f := newFirm(t, "", "credentials.require-two", "true")
	f.loads(riskPolicy)
	h := f.customer(protocol.AAL3)
	token := f.onPassword(h)
	d := f.pays(token, "500", protocol.StepUp)
	f.stood(f.finishes(d, f.answers(token, d, h.keys[0])), protocol.Declined)
}

// The database's one writer is held while the finish makes its first checks, so the change falls between those and its transaction.
func TestAStepUpIsCheckedAgainUnderTheLock(t *testing.T) {
	f := newFirm(t, "")
	f.loads(riskPolicy)
	for want, change := range map[protocol.Code]func(*store.Tx, store.Session) error{
		protocol.CodeWrongState: func(tx *store.Tx, s store.Session) error {
			return tx.CutDecisionsShort(f.Context(), s.UserID, f.in.Tax.Now())
		},
		protocol.CodeSessionEnded: func(tx *store.Tx, s store.Session) error {
			return f.in.Sessions.End(f.Context(), tx, s, session.SignedOut)
		},
	} {
		h := f.customer(protocol.AAL2)
		token := f.onPassword(h)
		d := f.pays(token, "101", protocol.StepUp)
		answer, replied := f.answers(token, d, h.keys[0]), make(chan reply, 1)
		f.ok(f.in.Store.Write(f.Context(), func(tx *store.Tx) error {
			go func() { replied <- f.finishes(d, answer) }()
			time.Sleep(500 * time.Millisecond)
			return change(tx, must(tx.Sessions(f.Context(), h.ID))[0])
		}))
		(<-replied).is(want)
	}
}

func TestAFactorThatAPasswordJustAddedEscapesNoRule(t *testing.T) {
	f := newFirm(t, "")
	f.loads(`version: 1
actions:
  pay:
    facts: {amount: money}
    rules:
      - {name: level, when: amount == money("1") && session.level < 2, then: step-up}
      - {name: methods, when: 'amount == money("2") && session.methods == ["pwd"]', then: step-up}
resources:
  forms:
    client: tax-app
    roles:
      member: {permissions: [read], level: AAL2, when: true}
`)
	h := f.customer()
	codes := accepted[protocol.PrintedCodes](f.asks(f.onPassword(h), h.path("factors/codes"))).Codes
	f.pass(day - time.Microsecond)
	token := accepted[protocol.FactorResult](f.asks(f.onPassword(h), "/v1/codes/check", "method", "codes", "code", codes[0])).Session.Token
	f.may(token, "forms", "read", true) // a new user's first day
	touched := f.holder(protocol.AAL1)
	f.ok(f.in.Store.Write(f.Context(), func(tx *store.Tx) error { return tx.NoteWeakChange(f.Context(), touched.ID, f.in.Tax.Now()) }))
	f.pays(f.opens(touched, 0), "2", protocol.StepUp)
	for _, want := range []protocol.Outcome{protocol.StepUp, protocol.Allow} {
		f.pays(token, "1", want)
		f.pays(token, "2", want)
		f.pass(time.Microsecond)
	}
}
