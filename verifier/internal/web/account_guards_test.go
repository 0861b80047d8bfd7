package web_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

func TestTheAccountPages(t *testing.T) {
	g := newGuest(t)
	user := g.join("preparer-1")
	run := func(name string, test func(guest)) {
		t.Run(name, func(t *testing.T) {
			g := g
			g.T = t
			test(g)
		})
	}
	run("forget the owner's computer and nobody else's", func(g guest) {
		stranger, _ := g.invite("preparer-2")
		tags := map[string]string{user.ID: uuid.NewString(), stranger.ID: uuid.NewString()}
		for owner, id := range tags {
			tag := store.DeviceTag{ID: id, UserID: owner, WebAuthnID: []byte(id), PublicKey: []byte{0}, SealedAttestation: []byte{0}, CreatedAt: user.CreatedAt}
			must(0, g.Store.Write(g.Context(), func(tx *store.Tx) error { return tx.AddDeviceTag(g.Context(), tag) }))
		}
		g.wantText(g.send("/account", nil), `name="id" value="`+tags[user.ID])
		g.wantText(g.post("/account/tags/remove", "id", tags[stranger.ID]), "not found")
		g.wantText(g.post("/account/tags/remove", "id", tags[user.ID]), "no longer recognised")
		if own, others := must(g.Tags.List(g.Context(), user.ID)).Tags, must(g.Tags.List(g.Context(), stranger.ID)).Tags; len(own) != 0 || len(others) != 1 {
			g.Errorf("left %v and %v", own, others)
		}
	})
	run("revoke nothing without a tick", func(g guest) {
		id := must(g.Store.Factor(g.Context(), user.ID, protocol.MethodPassword)).ID
		g.wantText(g.post("/account/authenticators/"+id+"/revoke"), "Tick the box")
		if !must(g.Factors.Status(g.Context(), user.ID)).Password {
			g.Error("the password was revoked")
		}
	})
	run("refuse a step that this browser did not begin", func(g guest) {
		const stale = "begun in another browser"
		g.wantText(g.post("/account/phone/finish", "code", "12345678"), stale)
		for _, path := range []string{"/enrol/code", "/signup/code", "/signin/check", "/signin/check/send", "/signin/check/question"} {
			g := g.otherBrowser()
			g.wantText(g.post(path, "code", "12345678"), stale)
		}
	})
	run("refuse what cannot be read", func(g guest) {
		g = g.otherBrowser()
		for _, name := range []string{" ", strings.Repeat("a", 3000)} {
			g.wantText(g.post("/enrol/send", "username", name), "That is no username")
		}
		_, rest, _ := strings.Cut(g.post("/signin/key").Body.String(), `"ceremony":"`)
		ceremony, _, _ := strings.Cut(rest, `"`)
		g.wantText(g.post("/signin/key/finish", "ceremony", ceremony, "credential", "{"), "could not be read")
		g.wantText(g.send("/signout?%zz", map[string][]string{"csrf": {g.csrf()}}), "could not be read")
	})
	run("offer no sign-up unless it is turned on", func(g guest) {
		if w := g.otherBrowser().send("/signup", nil); w.Code != http.StatusSeeOther {
			g.Errorf("got %d", w.Code)
		}
	})
	run("send a script only to their own paths", func(g guest) {
		w := g.send("/signup?next=//elsewhere.example", nil, "Accept", "application/json")
		g.wantText(w, `{"location":"/account"}`)
	})
	run("add no key to a password's account on an emailed code alone", func(g guest) {
		var ticket string
		must(0, g.Store.Write(g.Context(), func(tx *store.Tx) (err error) {
			ticket, err = g.Life.Vouch(g.Context(), tx, user.ID)
			return err
		}))
		g = g.otherBrowser()
		g.post("/enrol/link", "ticket", ticket)
		g.wantText(g.post("/enrol/key"), "An emailed code alone cannot")
	})
	run("say that a code needs an address", func(g guest) {
		must(0, g.Life.Correct(g.Context(), life.Operator, user.ID, protocol.UserRequest{Username: user.Username}))
		g.wantText(g.post("/enrol/send"), "Your account has no email address")
	})
}

func TestAPanicBecomesAPageThatHidesItsCause(t *testing.T) {
	g := newGuest(t)
	g.join("preparer-1")
	g.Tags.Life = nil
	w := g.send("/account/export", nil)
	if page := w.Body.String(); w.Code != http.StatusInternalServerError || !strings.Contains(page, "Something went wrong") || strings.Contains(page, "panic") {
		t.Errorf("got %d %s", w.Code, page)
	}
}
