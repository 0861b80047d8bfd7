package server

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

func TestAStrangerCannotFillTheAuditLogOrStopAClient(t *testing.T) {
	f := newFirm(t, "")
	user, key := f.enrolled()
	stranger := func(name string, request func(firm) reply) {
		f.operation.RateLimit = 1
		f.site = f.started()
		f.signIn(user, key).is(store.OK)
		before := len(f.events(100))
		for range 3 {
			request(f)
		}
		if r := request(f); r.status != http.StatusTooManyRequests || r.header.Get("Retry-After") == "" || len(f.events(100)) > before+3 {
			t.Errorf("%s: %d %s", name, r.status, r.body)
		}
		f.signIn(user, key).is(store.OK)
	}
	stranger("a wrong key", func(f firm) reply { f.key = "x"; return f.get("/v1/users/" + user.ID) })
	stranger("an activation", func(f firm) reply { return f.post("/v1/tpm/activations", struct{}{}) })
	stranger("an unknown partner", func(f firm) reply { return f.visitor().do(http.MethodGet, "/oidc/authorize?client_id=x", "") })
	stranger("a wrong token", func(f firm) reply { return f.visitor().do(http.MethodGet, "/scim/v2/Users", "") })
	stranger("a form", func(f firm) reply {
		v := f.visitor()
		return v.do(http.MethodPost, "/signin/key", "csrf="+v.opens("/signin").values.Get("csrf"))
	})
}

func TestOpenCeremoniesAreBoundedForEachClient(t *testing.T) {
	onBothEngines(t, func(f firm) {
		user, key := f.enrolled()
		f.operation.MaxOpenCeremonies = 3 // the enrolment left one open
		f.site = f.started()
		begins := func(f firm, want protocol.Code) {
			f.Helper()
			f.post("/v1/authentications", protocol.BeginRequest{Username: user.Username}).is(want)
		}
		first := f.beginSignIn(user)
		begins(f, store.OK)
		f.pass(time.Minute)
		begins(f, protocol.CodeThrottled)
		begins(f.otherClient(), store.OK)
		f.finishSignIn(first.ID, key.get(first.PublicKey)).is(store.OK)
		f.pass(time.Minute)
		begins(f, store.OK)
		begins(f, protocol.CodeThrottled)
		f.pass(5 * time.Minute)
		begins(f, store.OK)
	})
}

func TestDeepOrLongJSONIsRefused(t *testing.T) {
	f := newFirm(t, "")
	deep, d := `{"a":`+strings.Repeat("[", 32)+strings.Repeat("]", 32)+`}`, f.directory("people")
	f.send(http.MethodPost, "/v1/users", "application/json", []byte(deep)).is(protocol.CodeTooLarge)
	d.sends(http.MethodPost, "", deep, http.StatusRequestEntityTooLarge)
	d.sends(http.MethodPost, "", strings.Repeat(" ", 129<<10), http.StatusRequestEntityTooLarge)
}
