package server

import (
	"errors"
	"testing"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
)

func TestASession(t *testing.T) {
	f := newFirm(t, "", "session.aal3-total", "10m")
	f.subtest("never rests on a code alone", func(f firm) {
		rules := must(f.in.Settings.Current(f.Context()))
		opening := session.Opening{
			ClientID: must(f.in.Clients.Authenticate(f.Context(), f.key)).ID, UserID: f.holder().ID, Ceiling: protocol.AAL3,
			Factor: session.Factor{Method: protocol.MethodTOTP, At: f.still},
		}
		f.refuses(f.in.Store.Write(f.Context(), func(tx *store.Tx) error {
			return failure(f.in.Sessions.Begin(f.Context(), tx, rules, opening))
		}), protocol.CodeStepUpRequired)
	})
	f.subtest("does not reach AAL3 with a password that is too old for it", func(f firm) {
		h := f.customer(protocol.AAL3)
		h.keys[0].flags = flagPresent
		for age, want := range map[time.Duration]protocol.AAL{10*time.Minute - time.Microsecond: protocol.AAL3, 10 * time.Minute: protocol.AAL2} {
			token := f.onPassword(h)
			f.pass(age)
			if got := accepted[protocol.AuthenticationResult](f.stepsUp(h, 0, token)); got.AAL != want || got.Session.AAL != want {
				f.Errorf("after %s: %s, with a session at %s", age, got.AAL, got.Session.AAL)
			}
		}
	})
	f.subtest("from a newer release is not believed", func(f firm) {
		h := f.holder(protocol.AAL2)
		token := f.opens(h, 0)
		f.sql(`UPDATE sessions SET proof = json_set(proof, '$.version', 2) WHERE user_id = '` + h.ID + `'`)
		defer f.sql(`DELETE FROM sessions WHERE user_id = '` + h.ID + `'`)
		f.asks(token, "/v1/sessions/check").is(protocol.CodeInternal)
	})
	f.subtest("ends once", func(f firm) {
		h := f.holder(protocol.AAL2)
		live := must(f.in.Sessions.Peek(f.Context(), f.actor(f.opens(h, 0)).SessionID))
		f.ok(f.in.Store.Write(f.Context(), func(tx *store.Tx) error {
			end := func() error { return f.in.Sessions.End(f.Context(), tx, live.Session, session.SignedOut) }
			return errors.Join(end(), end())
		}))
		if got := must(f.in.Store.SearchEvents(f.Context(), store.EventFilter{UserID: h.ID, Action: store.SessionEnded, Limit: 2})).Events; len(got) != 1 {
			f.Errorf("%+v", got)
		}
		f.refuses(failure(f.in.Sessions.Peek(f.Context(), live.ID)), protocol.CodeSessionEnded)
	})
	f.subtest("is over for partners before it is swept", func(f firm) {
		id := f.actor(f.opens(f.holder(protocol.AAL2), 0)).SessionID
		f.pass(30 * time.Minute)
		f.refuses(failure(f.in.Sessions.Peek(f.Context(), id)), protocol.CodeSessionEnded)
	})
}
