package server

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/decision"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

func TestATransaction(t *testing.T) {
	f := newFirm(t, "")
	f.loads(riskPolicy)
	f.subtest("is neither kept nor filed for a user who was just suspended", func(f firm) {
		h := f.holder(protocol.AAL2)
		token := f.opens(h, 0)
		// The session stays, as for a request that had already checked it.
		f.sql(`UPDATE users SET state = 'suspended' WHERE id = '` + h.ID + `'`)
		f.asks(token, "/v1/decisions", "action", "scored").is(protocol.CodeUserSuspended)
		f.post("/v1/filings", aReturn(token, "123456789")).is(protocol.CodeUserSuspended)
	})
	f.subtest("is refused with a malformed hash, address or facts", func(f firm) {
		token := f.opens(f.holder(protocol.AAL2), 0)
		filing := aReturn(token, "123456789")
		filing.DocumentSHA256 = []byte(strings.Repeat("ab", 32))
		f.post("/v1/filings", filing).is(protocol.CodeBadRequest)
		f.post("/v1/decisions", protocol.DecisionRequest{Session: token, Action: "look", Context: protocol.Context{Address: "192.0.2.1:443"}}).is(protocol.CodeBadRequest)
		r := f.post("/v1/decisions", protocol.DecisionRequest{Session: token, Action: "look", Facts: json.RawMessage(`{"amount": 1}`)})
		if r.is(protocol.CodeBadRequest); !strings.Contains(string(r.body), "takes no facts") {
			f.Errorf("%s", r.body)
		}
	})
	f.subtest("is not approved by an unknown ruling", func(f firm) {
		d := f.pays(f.opens(f.holder(protocol.AAL2), 0), "7", protocol.Hold)
		f.refuses(f.in.Decisions.Review(f.Context(), life.Operator, d.ID, "rejected"), protocol.CodeNotFound)
		f.stood(f.get("/v1/decisions/"+d.ID), protocol.Hold)
	})
	f.subtest("gets no ceremony once it is declined", func(f firm) {
		token := f.opens(f.holder(protocol.AAL2), 0)
		d := f.pays(token, "101", protocol.StepUp)
		f.overtakes("INSERT ON ceremonies", `UPDATE decisions SET outcome = 'declined' WHERE id = '`+d.ID+`'`, func() {
			f.asks(token, "/v1/decisions/"+d.ID+"/key").is(protocol.CodeWrongState)
		})
	})
	f.subtest("that is allowed during a sweep stays allowed", func(f firm) {
		token := f.opens(f.holder(protocol.AAL2), 0)
		first, second := f.pays(token, "101", protocol.StepUp), f.pays(token, "101", protocol.StepUp)
		f.overtakes("UPDATE ON decisions", `UPDATE decisions SET outcome = 'allow', due_at = NEW.due_at WHERE user_id = NEW.user_id AND outcome = 'step_up'`, func() {
			f.pass(10 * time.Minute)
			f.ok(f.in.Decisions.Sweep(f.Context()))
		})
		outcome := func(d protocol.Decision) protocol.Outcome {
			return accepted[protocol.Decision](f.get("/v1/decisions/" + d.ID)).Outcome
		}
		if a, b := outcome(first), outcome(second); min(a, b) != protocol.Allow || max(a, b) != protocol.Declined {
			f.Errorf("got %s and %s", a, b)
		}
	})
	f.subtest("is in its owner's export, without the rules that matched", func(f firm) {
		h := f.holder(protocol.AAL2)
		d := f.pays(f.opens(h, 0), "7", protocol.Hold)
		got := accepted[struct{ Decisions []protocol.Decision }](f.visitor().signsIn(h, protocol.AAL2).opens("/account/export").reply).Decisions
		if len(d.Reasons) == 0 || len(got) != 1 || got[0].ID != d.ID || len(got[0].Reasons) != 0 {
			f.Errorf("%+v was exported as %+v", d, got)
		}
	})
}

func TestADeclineCountsFromWhenItWasDeclined(t *testing.T) {
	f := newFirm(t, "")
	f.loads(riskPolicy)
	h := f.holder(protocol.AAL2)
	token := f.opens(h, 0)
	for range 20 {
		f.pays(token, "7", protocol.Hold)
	}
	f.pass(7 * day)
	f.ok(f.in.Decisions.Sweep(f.Context()))
	f.asks(f.opens(h, 0), h.path("close")).is(protocol.CodeWrongState)

	f.pass(day - time.Microsecond)
	f.asks(f.opens(h, 0), "/v1/decisions", "action", "scored").is(protocol.CodeThrottled)
	f.pass(time.Microsecond)
	d := f.stood(f.asks(f.opens(h, 0), "/v1/decisions", "action", "scored"), protocol.Hold)
	f.ok(f.in.Decisions.Review(f.Context(), life.Operator, d.ID, decision.Reject))

	f.pass(6*day - time.Microsecond)
	f.asks(f.opens(h, 0), h.path("close")).is(protocol.CodeWrongState)
	f.pass(time.Microsecond)
	f.asks(f.opens(h, 0), h.path("close")).is(store.OK)
}

func TestAClientHearsOfAReviewAndOfATimeout(t *testing.T) {
	f := newFirm(t, "")
	f.loads(riskPolicy)
	client, h := f.listener(nil), f.holder(protocol.AAL2)
	must(f.in.Outbox.SetWebhook(t.Context(), testClient, client.URL))
	token := f.opens(h, 0)
	held, left := f.pays(token, "7", protocol.Hold), f.pays(token, "101", protocol.StepUp)
	f.pass(10 * time.Minute)
	f.ok(f.in.Decisions.Review(t.Context(), life.Operator, held.ID, decision.Approve))
	f.ok(f.in.Decisions.Sweep(t.Context()))

	want := map[string]protocol.Outcome{held.ID: protocol.Allow, left.ID: protocol.Declined}
	for _, event := range awaitPosts[protocol.DecisionEvent](f, client, len(want)) {
		if event.Type != "decision.changed" || event.ID == "" || event.UserID != h.ID || event.Outcome != want[event.DecisionID] {
			t.Errorf("got %+v", event)
		}
		delete(want, event.DecisionID)
	}
	if len(want) > 0 {
		t.Errorf("never heard of %v", want)
	}
}

// awaitPosts returns the JSON bodies that a listener has heard, once there are enough.
func awaitPosts[T any](f firm, l *listener, enough int) (bodies []T) {
	f.Helper()
	var heard []string
	f.eventually(func() bool {
		l.mu.Lock()
		defer l.mu.Unlock()
		heard = l.heard
		return len(heard) >= enough
	})
	bodies = make([]T, len(heard))
	for i, request := range heard {
		_, members, _ := strings.Cut(request, "{")
		f.ok(json.Unmarshal([]byte("{"+members), &bodies[i]))
	}
	return bodies
}
