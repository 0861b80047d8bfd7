package server

import (
	"slices"
	"testing"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

func TestSentCodesEnrolThroughTheAPI(t *testing.T) {
	f := newFirm(t, "")
	f.subtest("a phone", func(f firm) {
		const number = "+12025550100"
		gateway, h := f.listener(nil), f.holder(protocol.AAL2)
		f.sets("sms.webhook", gateway.URL)
		token := f.opens(h, 0)
		f.asks("", h.path("factors/sms"), "phone", number).is(protocol.CodeStepUpRequired)
		f.asks(token, h.path("factors/sms"), "phone", "+1 (202) 555-0100").is(store.OK)
		text := awaitPosts[struct{ To, Text string }](f, gateway, 1)[0]
		finish := func(phone string) reply {
			return f.asks(token, h.path("factors/sms/finish"), "phone", phone, "code", codeIn(text.Text))
		}
		finish("+12025550101").is(protocol.CodeCodeWrong)
		if got := accepted[protocol.FactorStatus](finish(number)); text.To != number || got.Phone != number || !slices.Contains(got.SecondFactors, protocol.MethodSMS) {
			f.Errorf("the code went to %s, and left %+v", text.To, got)
		}
	})
	f.subtest("a first key", func(f firm) {
		h, mail := f.holder(), f.watchMail()
		f.asks("", "/v1/enrolment-codes/send", "username", f.newUser().Username).is(protocol.CodeNotEnrolled) // no address
		f.asks("", "/v1/enrolment-codes/send", "username", h.Username).is(store.OK)
		ticket := accepted[protocol.EnrolmentTicket](f.asks("", "/v1/enrolment-codes/check", "username", h.Username, "code", codeIn(mail(h.Email)))).Ticket
		f.adds(h, f.keyAt(protocol.AAL2), protocol.BeginRequest{Ticket: ticket}).is(store.OK)
	})
}

func TestAnOutOfBandCheckIsForOneSignInOfOneCustomer(t *testing.T) {
	o := newOffice(t, "codes.email-is-factor", "false")
	h, known := o.joins()
	token := o.returns(h, known, "").Session.Token
	stranger := o.opens(o.holder(protocol.AAL2), 0)
	due := accepted[protocol.FactorResult](o.post("/v1/passwords/check", protocol.PasswordSignIn{Username: h.Username, Password: longPassword, Session: stranger}))
	if due.Next != protocol.StepOutOfBand || !slices.Equal(due.SecondFactors, []protocol.Method{protocol.MethodEmail}) {
		t.Fatalf("beside a stranger's session: %+v", due)
	}
	for _, r := range []protocol.OutOfBandRequest{{}, {Pending: due.Pending, Session: token}} {
		r.Method = protocol.MethodEmail
		o.post("/v1/out-of-band/send", r).is(protocol.CodeBadRequest)
	}
}
