package server

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/policy"
	"example.com/keybridge/verifier/internal/store"
)

func hundredRules() string {
	text := "version: 1\nactions:\n  pay:\n    facts: {amount: money, category: string, tags: list}\n    rules:\n"
	for i := range 100 {
		when := []string{
			`amount > money("%d00.50") && !history.known_device`, `category == "c%d" || history.recent_failures > 3`, `request.address.inRange("10.%d.0.0/16")`,
			`tags.exists(t, t == "t%d")`, `amount * 3 > %d000 && session.level < 2 && history.idle_days > 30`,
		}[i%5]
		text += fmt.Sprintf("      - {name: r%d, then: step-up, when: '"+when+"'}\n", i, i+1)
	}
	return text
}

func percentiles(b *testing.B, do func()) {
	var took []time.Duration
	for b.Loop() {
		began := time.Now()
		do()
		took = append(took, time.Since(began))
	}
	slices.Sort(took)
	b.ReportMetric(float64(took[len(took)/2].Microseconds()), "p50-µs")
	b.ReportMetric(float64(took[len(took)*99/100].Microseconds()), "p99-µs")
}

// BenchmarkDecision times 100 rules alone, and a whole decision: session, history,
// rules and the durable audit event. Its baseline is that one commit.
func BenchmarkDecision(b *testing.B) {
	ctx := b.Context()
	s := must(Data{Dir: b.TempDir()}.Open(ctx, SystemClock))
	defer s.Store.Close()
	client := must(s.Clients.Authenticate(ctx, must(s.Clients.CreateKey(ctx, testClient))))
	user := must(s.Users.Create(ctx, client, protocol.UserRequest{Username: "preparer-1"}))
	must(0, s.Factors.SetPassword(ctx, user.ID, life.Grant{By: life.Actor{ClientID: client.ID}}, longPassword))
	request := protocol.DecisionRequest{
		Session: must(s.Factors.SignIn(ctx, client, protocol.PasswordSignIn{Username: user.Username, Password: longPassword})).Session.Token,
		Action:  "pay", Facts: json.RawMessage(`{"amount": "99.95", "category": "books", "tags": ["a", "b", "c"]}`), Context: protocol.Context{Address: "192.0.2.1"},
	}
	action := must(must(s.Policies.Load(ctx, "", hundredRules())).Action("app", "pay"))
	in := must(s.History.Observe(ctx, client.ID, user, must(s.Sessions.Resume(ctx, client.ID, request.Session)), request.Context))
	b.Run("rules", func(b *testing.B) {
		percentiles(b, func() {
			if v := action.Decide(in, must(action.Facts(request.Facts))); v.Demand != (policy.Demand{}) {
				b.Fatal(v)
			}
		})
	})
	b.Run("whole", func(b *testing.B) { percentiles(b, func() { must(s.Decisions.Decide(ctx, client, request)) }) })
	b.Run("one-commit", func(b *testing.B) {
		percentiles(b, func() {
			must(0, s.Store.Write(ctx, func(tx *store.Tx) error {
				return tx.Audit(ctx, store.Event{At: SystemClock(), Action: store.Decided, Outcome: store.OK})
			}))
		})
	})
}
