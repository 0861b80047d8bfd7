package factor

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

// meanwhile runs do at the service's next look at the clock, as a request that won a race would have.
func (w world) meanwhile(do func()) {
	now := w.Now
	w.Now = func() time.Time {
		w.Now = now
		do()
		return now()
	}
}

func TestWhatChangesDuringAnAttemptIsSeen(t *testing.T) {
	w := newWorld(t, "")
	t.Run("a lockout", func(t *testing.T) {
		w := w.withUser("preparer-2", good)
		w.T = t
		slow := &attempt{rules: must(w.Life.Settings.Current(w.ctx)), user: w.user}
		w.ok(w.Store.Write(w.ctx, func(tx *store.Tx) error { return w.reserve(w.ctx, tx, slow) }))
		for range slow.rules.LockoutFailures - 1 {
			w.refused(failure(w.password(other)), protocol.CodePasswordWrong)
		}
		w.refused(w.Store.Write(w.ctx, func(tx *store.Tx) error { return w.settle(w.ctx, tx, slow, true, errPasswordWrong) }), protocol.CodeLockedOut)
	})
	t.Run("another new password", func(t *testing.T) {
		w := w.withUser("preparer-3", good)
		w.T = t
		owner := w.as(w.keySession(w.addKey(), true).Token)
		w.meanwhile(func() { w.ok(w.SetPassword(w.ctx, w.user.ID, w.link(), other)) })
		w.refused(w.SetPassword(w.ctx, w.user.ID, owner, good+" again"), protocol.CodeCeremonyExpired)
		w.ok(failure(w.password(other)))
	})
	t.Run("a drop in the level of the key that a short password needs", func(t *testing.T) {
		w := w.withUser("preparer-4", "")
		w.T = t
		key := w.keySession(w.addKey(), true)
		w.ok(w.SetPassword(w.ctx, w.user.ID, w.link(), short))
		in := must(w.start(w.ctx, w.client, ofPassword, protocol.MethodPassword, key.Token))
		in.user = w.user
		must(w.Life.Sessions.Downgrade(w.ctx, key.ID, protocol.AAL1))
		err := w.Store.Decide(w.ctx, func(tx *store.Tx) error {
			w.ok(w.lockFactor(w.ctx, tx, &in.attempt))
			return w.admit(w.ctx, tx, in, proven{Length: len(short), At: w.Now()})
		})
		if left := must(w.Life.Sessions.Of(w.ctx, w.user.ID)); err == nil || len(left) != 1 || left[0].ID != key.ID {
			t.Errorf("%v, leaving %+v", err, left)
		}
	})
}

func TestOnlyWhatCanBeDeliveredIsSent(t *testing.T) {
	w := newWorld(t, "")
	token := w.session()
	for method, want := range map[protocol.Method]protocol.Code{protocol.MethodTOTP: protocol.CodeBadRequest, protocol.MethodSMS: protocol.CodeForbidden} {
		w.refused(w.SendCode(w.ctx, w.client, protocol.CodeRequest{Session: token, Method: method}), want)
	}
}

func TestASecretFromANewerReleaseOpensNothing(t *testing.T) {
	w := newWorld(t, "")
	for name, change := range map[string]func(*secret){
		"record": func(s *secret) { s.Version++ },
		"hash":   func(s *secret) { s.Passwords[0].Algorithm = "newer" },
	} {
		w := w.withUser("newer-"+name, good)
		h := must(w.load(w.ctx, w.Store, w.user.ID, protocol.MethodPassword))
		change(&h.secret)
		h.SealedSecret = w.Ring.Seal(secretField, h.ID, must(json.Marshal(h.secret)))
		w.ok(w.Store.Write(w.ctx, func(tx *store.Tx) error { return tx.UseFactor(w.ctx, h.Factor, w.Now()) }))
		if _, err := w.password(good); err == nil || !strings.Contains(err.Error(), "newer release") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAStepThatIsNoBase64IsStale(t *testing.T) {
	w := newWorld(t, "")
	// One of three lengths fills its last group, and so decodes whole before the stray character.
	for _, state := range []string{"a", "ab", "abc"} {
		text := must(pack(w.Service, pendingPurpose, w.client.ID, state))
		w.refused(failure(unpack[string](w.Service, pendingPurpose, w.client.ID, text+"!")), protocol.CodeCeremonyExpired)
	}
}
