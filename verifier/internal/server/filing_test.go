package server

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/token"
)

func aReturn(session, ssn string) protocol.FilingRequest {
	return protocol.FilingRequest{Session: session, PrimarySSN: ssn, ResidentStateReturns: new(1), BankDetails: "typed"}
}

func (f firm) files(session, ssn string) protocol.Filing {
	f.Helper()
	return accepted[protocol.Filing](f.post("/v1/filings", aReturn(session, ssn)))
}

func (f firm) isDuplicate(h keyHolder, ssn string, want bool) {
	f.Helper()
	if got := f.files(f.opens(h, 0), ssn); got.SSNDuplicate != want || slices.Equal(got.ReviewCodes, []int{6}) != want || got.Outcome != protocol.Allow {
		f.Errorf("%s: want %t, got %+v", ssn, want, got.FilingFacts)
	}
}

// toNewYear moves the clock to the last microsecond of a year.
func (f firm) toNewYear() {
	now := f.in.Tax.Now()
	f.pass(time.Date(now.Year()+1, 1, 1, 0, 0, 0, 0, time.UTC).Sub(now) - time.Microsecond)
}

func TestFilingTakesOutOfBandAndTheStatementSaysIfThatFailed(t *testing.T) {
	o := newOffice(t)
	h, known := o.joins()
	r := protocol.OutOfBandRequest{Session: o.returns(h, known, "").Session.Token}
	o.files(o.opens(o.holder(protocol.AAL2), 0), "123456789")
	if f := o.files(r.Session, "123456789"); f.Outcome != protocol.StepUp || f.Statement != "" || f.SSNDuplicate || f.EmailVerification != "earlier" || f.ExtraFactor {
		t.Errorf("a password alone: %+v", f)
	}
	r.Session = o.givesAnswer(r).Session.Token
	f := o.files(r.Session, "123456789")
	if f.Outcome != protocol.Allow || !f.OutOfBandFailed || !f.SSNDuplicate || f.Authentication.AAL != protocol.AAL1 {
		t.Errorf("after a question: %+v", f)
	}

	key := accepted[token.KeySet](o.get("/.well-known/jwks.json")).Keys[0]
	var claims struct {
		jwt.RegisteredClaims
		Filing protocol.FilingFacts
	}
	_, err := jwt.ParseWithClaims(f.Statement, &claims, func(*jwt.Token) (any, error) {
		return ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{4}, key.X, key.Y))
	}, jwt.WithAudience("filing:"+testClient), jwt.WithIssuer(testOrigin), jwt.WithExpirationRequired())
	if err != nil || !reflect.DeepEqual(claims.Filing, f.FilingFacts) || claims.Subject != "" {
		t.Errorf("%v: %+v", err, claims)
	}

	o.sets("tax.ssn-step-up", "true")
	if f := o.files(r.Session, "123456789"); f.Outcome != protocol.StepUp || f.Reasons[0].Rule != "ssn-dup" {
		t.Errorf("with tax.ssn-step-up: %+v", f)
	}
	if f := o.files(o.givesCode(h, r).Session.Token, "123456789"); f.Outcome != protocol.Allow || f.OutOfBandFailed || f.EmailVerification != "this_session" {
		t.Errorf("after a code: %+v", f)
	}
}

func TestAHeldReturnGetsNoStatementBeforeItsStepUp(t *testing.T) {
	o := newOffice(t)
	h, known := o.joins()
	o.files(o.opens(o.holder(protocol.AAL2), 0), "123456789")
	r := aReturn(o.returns(h, known, "").Session.Token, "123456789")
	r.BankDetails = "prefilled"
	if f := accepted[protocol.Filing](o.post("/v1/filings", r)); f.Outcome != protocol.Hold || f.Statement != "" {
		t.Errorf("a password alone: %+v", f)
	}
	r.Session = o.givesCode(h, protocol.OutOfBandRequest{Session: r.Session}).Session.Token
	if f := accepted[protocol.Filing](o.post("/v1/filings", r)); f.Outcome != protocol.Hold || f.Statement == "" || !f.SSNDuplicate {
		t.Errorf("after a code: %+v", f)
	}
}

func TestTwoStateReturnsPassAndPrefilledBankDetailsNeedConfirming(t *testing.T) {
	o := newOffice(t)
	r := aReturn(o.opens(o.holder(protocol.AAL3), 0), "123456789")
	for _, c := range []struct {
		states int
		bank   string
		want   protocol.Outcome
	}{{2, "none", protocol.Allow}, {3, "none", protocol.Hold}, {0, "prefilled", protocol.Hold}, {0, "confirmed", protocol.Allow}} {
		r.ResidentStateReturns, r.BankDetails = &c.states, c.bank
		if got := accepted[protocol.Filing](o.post("/v1/filings", r)); got.Outcome != c.want {
			t.Errorf("%+v: %+v", c, got)
		}
	}
	r.BankDetails = ""
	o.post("/v1/filings", r).is(protocol.CodeBadRequest)
	r.ResidentStateReturns, r.BankDetails = nil, "none"
	o.post("/v1/filings", r).is(protocol.CodeBadRequest)
}

func TestAnSSNInTwoAccountsFlagsBothHoweverItWasTyped(t *testing.T) {
	o := newOffice(t)
	first := o.holder(protocol.AAL2)
	joint := aReturn(o.opens(first, 0), "223456789")
	joint.SecondarySSN = "078-05-1120"
	accepted[protocol.Filing](o.post("/v1/filings", joint))
	o.isDuplicate(first, "078051120", false)
	for i, typed := range []string{"078051120", " 078 05 1120\n", "078–05‑1120", "０７８.０５.１１２０", "\u200e078\u00a005/1120"} {
		other := o.holder(protocol.AAL2)
		o.isDuplicate(other, typed, true)
		if told := strings.Contains(o.mail(first.Email), "Form 14039"); told != (i == 0) || !strings.Contains(o.mail(other.Email), "another account") {
			t.Errorf("%q: the first holder was told: %t", typed, told)
		}
	}
	o.isDuplicate(first, "223456789", true)
	for _, wrong := range []string{"", "78051120", "0780511200", "000-05-1120", "666051120", "078001120", "078050000", "O78051120"} {
		o.post("/v1/filings", aReturn(o.opens(first, 0), wrong)).is(protocol.CodeBadRequest)
	}
	for _, path := range append(must(filepath.Glob(filepath.Join(o.data.Dir, "verifier.db*"))), o.logFile) {
		if data := must(os.ReadFile(path)); bytes.Contains(data, []byte("078051120")) || bytes.Contains(data, []byte("078-05-1120")) {
			t.Errorf("%s holds the SSN", filepath.Base(path))
		}
	}
}

func TestSSNsAreComparedWithinTheYearOrAlsoWithLastYear(t *testing.T) {
	onBothEngines(t, func(f firm) {
		a, b, c := f.holder(protocol.AAL2), f.holder(protocol.AAL2), f.holder(protocol.AAL2)
		for _, ssn := range []string{"111111111", "222222222", "333333333", "444444444"} {
			f.isDuplicate(a, ssn, false)
		}
		f.post("/v1/filings", aReturn(f.opens(a, 0), "555555555")).is(protocol.CodeThrottled)
		f.ok(f.in.Life.Close(f.Context(), life.Operator, a.ID)) // hides nothing
		f.toNewYear()
		f.isDuplicate(b, "111111111", true)
		f.pass(time.Microsecond)
		f.isDuplicate(b, "222222222", false)
		f.sets("tax.ssn-last-year", "true")
		f.toNewYear()
		f.ok(f.in.Tax.Sweep(f.Context()))
		f.isDuplicate(b, "333333333", true)
		f.pass(time.Microsecond)
		f.isDuplicate(c, "444444444", false)

		for round := range 5 {
			pair, ssn := []string{f.opens(f.holder(protocol.AAL2), 0), f.opens(f.holder(protocol.AAL2), 0)}, fmt.Sprint(777777770+round)
			race(2, func(i int) reply { return f.post("/v1/filings", aReturn(pair[i], ssn)) })
			if !f.files(pair[0], fmt.Sprint(888888881+round)).SSNDuplicate {
				f.Error("two accounts that filed at once missed each other")
			}
		}
	}, "tax.ssn-limit", "4")
}
