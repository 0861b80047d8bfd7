package server

import (
	"testing"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

func (f firm) readdresses(h *keyHolder, to string) {
	f.Helper()
	h.Email = to
	f.ok(f.in.Life.Correct(f.Context(), life.Operator, h.ID, protocol.UserRequest{Username: h.Username, Email: to}))
}

func TestOnlyTheAddressThatGotTheCodeIsVerified(t *testing.T) {
	o := newOffice(t, "customers.checks", "false")
	o.loads(`version: 1
resources:
  forms:
    client: tax-app
    roles:
      insider: {permissions: [inside], when: user.verified_email == "x@business.example"}
`)
	h := o.customer()
	getsCode := func(at string) string {
		o.readdresses(&h, at)
		o.pass(time.Minute)
		o.asks(o.onPassword(h), "/v1/codes/send", "method", "email").is(store.OK)
		return codeIn(o.mail(at))
	}
	gives := func(code string) reply {
		return o.asks(o.onPassword(h), "/v1/codes/check", "method", "email", "code", code)
	}
	isInsider := func(want bool) {
		t.Helper()
		o.may(o.onPassword(h), "forms", "inside", want)
	}

	gives(getsCode("x@busineß.example")).is(store.OK)
	o.readdresses(&h, "x@business.example")
	isInsider(false)

	code := getsCode("x@busineß.example")
	o.readdresses(&h, "x@business.example")
	gives(code).is(protocol.CodeCodeWrong)
	isInsider(false)

	gives(getsCode("x@busİness.example")).is(store.OK) // Unicode's small İ is i
	isInsider(false)

	gives(getsCode("x@business.example")).is(store.OK)
	o.readdresses(&h, " X@Business.example")
	isInsider(true)
}
