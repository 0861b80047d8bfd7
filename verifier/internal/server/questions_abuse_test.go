package server

import (
	"crypto/x509"
	"fmt"
	"testing"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/account"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
)

func TestAQuestionNeverStandsInForAStrongerFactor(t *testing.T) {
	for name, change := range map[string]func(office, keyHolder){
		"a suspended key": func(o office, h keyHolder) {
			h.ids = []string{accepted[protocol.RegistrationResult](o.adds(h, o.keyAt(protocol.AAL2), protocol.BeginRequest{})).AuthenticatorID}
			o.asks("", h.keyPath(0, "suspend")).is(store.OK)
		},
		"a linked card": func(o office, h keyHolder) {
			o.ok(o.in.Life.Link(o.Context(), h.ID, must(account.EDIPI("1234567890")), &x509.Certificate{Raw: []byte{1}, RawSubjectPublicKeyInfo: []byte{1}}))
		},
		"staff":         func(o office, h keyHolder) { o.ok(o.in.Life.SetStaff(o.Context(), life.Operator, h.ID, true)) },
		"questions off": func(o office, _ keyHolder) { o.sets("customers.questions", "false") },
		"a recovery": func(o office, h keyHolder) {
			o.post(h.path("factors/password"), protocol.FactorRequest{Ticket: must(o.in.Life.Invite(o.Context(), life.Operator, h.ID, "", 0)), Password: longPassword}).is(store.OK)
		},
	} {
		t.Run(name, func(t *testing.T) {
			o := newOffice(t)
			h, _ := o.joins()
			change(o, h)
			r := protocol.OutOfBandRequest{Pending: o.returns(h, home, "new-place").Pending}
			o.sendsCode(r)
			o.post("/v1/out-of-band/question", r).is(protocol.CodeForbidden)
		})
	}
}

func TestAnAddressThatAQuestionAdmittedCountsAsThatQuestionForAWeek(t *testing.T) {
	o := newOffice(t)
	h, _ := o.joins()
	answered := o.givesAnswer(protocol.OutOfBandRequest{Pending: o.returns(h, home, "new-place").Pending}).Session.Token
	h.Email = "elsewhere@example.com"
	o.asks(answered, h.path("correct"), "email", h.Email).is(store.OK)
	o.pass(7*day - time.Minute - time.Microsecond)
	coded := o.givesCode(h, protocol.OutOfBandRequest{Pending: o.returns(h, home, "new-place").Pending})
	if coded.AAL != protocol.AAL1 || !o.files(coded.Session.Token, "123456789").OutOfBandFailed {
		t.Errorf("%+v", coded)
	}
	o.asks(coded.Session.Token, "/v1/codes/check", "method", "email", "code", "00000000").is(protocol.CodeForbidden)
	o.pass(time.Minute)
	o.asks(coded.Session.Token, "/v1/codes/send", "method", "email").is(store.OK)
	raised := accepted[protocol.FactorResult](o.asks(coded.Session.Token, "/v1/codes/check", "method", "email", "code", codeIn(o.mail(h.Email))))
	if raised.AAL != protocol.AAL2 || o.files(raised.Session.Token, "123456789").OutOfBandFailed {
		t.Errorf("%+v", raised)
	}
}

func TestOnlyAnAdministratorsChangeOfAddressEndsThatWeek(t *testing.T) {
	o := newOffice(t)
	h, _ := o.joins()
	original := h.Email
	check := func() protocol.OutOfBandRequest {
		return protocol.OutOfBandRequest{Pending: o.returns(h, home, "new-place").Pending}
	}
	codeGives := func(want protocol.AAL) {
		t.Helper()
		if got := o.givesCode(h, check()).AAL; got != want {
			t.Errorf("a code to %s gave %s, want %s", h.Email, got, want)
		}
	}
	o.asks(o.givesAnswer(check()).Session.Token, h.path("correct"), "email", "elsewhere@example.com").is(store.OK)
	o.readdresses(&h, "Elsewhere@example.com")
	codeGives(protocol.AAL1)
	h.Email = original
	o.asks(o.opens(o.administrator(protocol.AAL2), 0), h.path("correct"), "email", h.Email).is(store.OK)
	codeGives(protocol.AAL2)
}

func TestAQuestionChangesNoAddressOnceThereIsASecondFactor(t *testing.T) {
	o := newOffice(t)
	h, _ := o.joins()
	answered := o.givesAnswer(protocol.OutOfBandRequest{Pending: o.returns(h, home, "new-place").Pending}).Session.Token
	o.adds(h, o.keyAt(protocol.AAL2), protocol.BeginRequest{}).is(store.OK)
	o.asks(answered, h.path("correct"), "email", "elsewhere@example.com").is(protocol.CodeStepUpRequired)
}

func TestTheCheckTakesOnlyThePasswordThatOwesIt(t *testing.T) {
	o := newOffice(t)
	h, known := o.joins()
	stranger := o.opens(o.holder(protocol.AAL2), 0)
	o.asks(stranger, "/v1/out-of-band/send", "method", "email").is(protocol.CodeStepUpRequired)
	result := accepted[protocol.FactorResult](o.post("/v1/passwords/check", protocol.PasswordSignIn{Username: h.Username, Password: longPassword, Session: stranger}))
	if result.Next != protocol.StepOutOfBand {
		t.Errorf("another user's session exempted it: %+v", result)
	}
	o.sets("password.minimum", "64")
	o.post("/v1/out-of-band/send", protocol.OutOfBandRequest{Pending: o.givesItsPassword(h, known).Pending, Method: protocol.MethodEmail}).is(protocol.CodeCeremonyExpired)
	o.sets("customers.checks", "false")
	o.post("/v1/out-of-band/send", protocol.OutOfBandRequest{Pending: result.Pending, Method: protocol.MethodEmail}).is(protocol.CodeForbidden)
}

func TestSigningOutEverywhereRemovesDeviceTags(t *testing.T) {
	f := newFirm(t, "")
	h := f.customer()
	f.ok(f.in.Store.Write(f.Context(), func(tx *store.Tx) error {
		return tx.AddDeviceTag(f.Context(), store.DeviceTag{ID: h.ID, UserID: h.ID, WebAuthnID: []byte{1}, PublicKey: []byte{1}, SealedAttestation: []byte{1}})
	}))
	f.asks(f.onPassword(h), h.path("sessions/end")).is(store.OK)
	if left := must(f.in.Store.DeviceTags(f.Context(), h.ID)); len(left) > 0 {
		t.Error("a tag is left")
	}
}

func TestACodeProvesNoPlaceDuringTheCoolingOff(t *testing.T) {
	o := newOffice(t)
	h, _ := o.joins()
	o.ok(o.in.Store.Write(o.Context(), func(tx *store.Tx) error { return tx.NoteWeakChange(o.Context(), h.ID, o.in.Tax.Now()) }))
	for i, proven := range []bool{false, true} {
		from := protocol.Context{Address: fmt.Sprint("198.51.100.", i)}
		from.Device = o.givesCode(h, protocol.OutOfBandRequest{Pending: o.givesItsPassword(h, from).Pending, Context: from}).Device
		if in := must(o.in.History.Observe(o.Context(), "", h.User, session.Session{}, from)); !in.KnownDevice || in.ProvenDevice != proven || in.ProvenAddress != proven {
			t.Errorf("want proven %t, got %+v", proven, in)
		}
		o.pass(day)
	}
}
