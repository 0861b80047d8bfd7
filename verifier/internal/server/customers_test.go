package server

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

// An office is a firm under the irs profile, with its mail.
type office struct {
	firm
	mail func(address string) string
}

func newOffice(t *testing.T, settings ...string) office {
	f := newFirm(t, "", append([]string{"profile", "irs", "signup.work", "1000", "support.contact", "help@example.com"}, settings...)...)
	return office{f, f.watchMail()}
}

var (
	home      = protocol.Context{Address: "192.0.2.1"}
	questions = []protocol.Question{{Question: "First toy?", Answer: "Blue Bear"}, {Question: "First dish?", Answer: "Crème brûlée"}, {Question: "First trip?", Answer: "Oslo"}}
)

func (o office) solves() string {
	c := accepted[protocol.BotChallenge](o.get("/v1/signups/challenge"))
	for n := range c.MaxNumber + 1 {
		if fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, c.Salt, n))) == c.Challenge {
			return base64.StdEncoding.EncodeToString(must(json.Marshal(map[string]any{"algorithm": c.Algorithm, "challenge": c.Challenge, "salt": c.Salt, "signature": c.Signature, "number": n})))
		}
	}
	panic("the puzzle has no solution")
}

func (o office) applies(username, email, solution string) reply {
	return o.post("/v1/signups", protocol.SignUpRequest{UserRequest: protocol.UserRequest{Username: username, Email: email}, Password: longPassword, BotCheck: solution})
}

// joins signs a customer up from home, with questions, and returns the context of that browser.
func (o office) joins() (keyHolder, protocol.Context) {
	o.Helper()
	const name = "taxpayer-1"
	begun := accepted[protocol.SignUp](o.applies(name, name+"@example.com", o.solves()))
	result := accepted[protocol.FactorResult](o.post("/v1/signups/finish", protocol.SignUpCode{Pending: begun.Pending, Code: codeIn(o.mail(name + "@example.com")), Context: home}))
	h := keyHolder{User: result.User}
	if (result.AAL == protocol.AAL2) != must(o.in.Settings.Current(o.Context())).EmailIsFactor {
		o.Errorf("signed up at %s", result.AAL)
	}
	o.post(h.path("questions"), protocol.QuestionsRequest{Session: result.Session.Token, Questions: questions}).is(store.OK)
	return h, protocol.Context{Address: home.Address, Device: result.Device}
}

// returns gives the password, and expects the rules that match.
func (o office) returns(h keyHolder, from protocol.Context, want string) protocol.FactorResult {
	o.Helper()
	result, got := o.givesItsPassword(h, from), ""
	for _, reason := range result.Reasons {
		got = strings.TrimSpace(got + " " + reason.Rule)
	}
	if got != want || (want == "") != (result.Session != nil) || want != "" && (result.Next != protocol.StepOutOfBand || result.Token != "" || result.Device != "") {
		o.Fatalf("want %q, got %+v", want, result)
	}
	return result
}

func (o office) sendsCode(r protocol.OutOfBandRequest) {
	o.Helper()
	o.pass(time.Minute)
	r.Method = protocol.MethodEmail
	o.post("/v1/out-of-band/send", r).is(store.OK)
}

func (o office) givesCode(h keyHolder, r protocol.OutOfBandRequest) protocol.FactorResult {
	o.Helper()
	o.sendsCode(r)
	r.Method, r.Code = protocol.MethodEmail, codeIn(o.mail(h.Email))
	return accepted[protocol.FactorResult](o.post("/v1/out-of-band/finish", r))
}

// isAsked returns the right answer to the question that is asked.
func (o office) isAsked(r protocol.OutOfBandRequest) protocol.OutOfBandRequest {
	o.Helper()
	asked := accepted[protocol.Question](o.post("/v1/out-of-band/question", r))
	r.Method, r.Code = protocol.MethodQuestion, map[string]string{"First toy?": " blue-BEAR. ", "First dish?": "cre\u0300me brûlée", "First trip?": "OSLO"}[asked.Question]
	return r
}

func (o office) givesAnswer(r protocol.OutOfBandRequest) protocol.FactorResult {
	o.Helper()
	o.sendsCode(r)
	return accepted[protocol.FactorResult](o.post("/v1/out-of-band/finish", o.isAsked(r)))
}

func TestANewCustomerPassesABotCheckAndVerifiesAnAddress(t *testing.T) {
	o := newOffice(t)
	const address = "taxpayer-1@example.com"
	wrong := base64.StdEncoding.EncodeToString([]byte(strings.Replace(string(must(base64.StdEncoding.DecodeString(o.solves()))), `"number":`, `"number":1000`, 1)))
	used, old := o.solves(), o.solves()
	o.applies("TAXPAYER-1@example.com", address, used).is(protocol.CodeBadRequest)
	o.applies("taxpayer-1", "", o.solves()).is(protocol.CodeBadRequest)
	for _, solution := range []string{"", "e30=", wrong, used} {
		o.applies("taxpayer-1", address, solution).is(protocol.CodeBotCheckFailed)
	}
	o.pass(20 * time.Minute)
	o.applies("taxpayer-1", address, old).is(protocol.CodeBotCheckFailed)

	begin := func() protocol.SignUpCode {
		return protocol.SignUpCode{Pending: accepted[protocol.SignUp](o.applies("taxpayer-1", address, o.solves())).Pending, Code: codeIn(o.mail(address))}
	}
	guessed, late := begin(), begin()
	for range 3 {
		o.post("/v1/signups/finish", protocol.SignUpCode{Pending: guessed.Pending, Code: "0"}).is(protocol.CodeCodeWrong)
	}
	o.post("/v1/signups/finish", guessed).is(protocol.CodeCodeWrong)
	o.pass(time.Microsecond)
	inTime := begin()
	begin()
	begin()
	o.applies("taxpayer-2", "Taxpayer-1@example.com", o.solves()).is(protocol.CodeThrottled)
	o.pass(10*time.Minute - time.Microsecond)
	o.post("/v1/signups/finish", late).is(protocol.CodeCodeWrong)
	o.otherClient().post("/v1/signups/finish", inTime).is(protocol.CodeCodeWrong)
	o.refuses(failure(o.in.Users.ByUsername(o.Context(), "taxpayer-1")), protocol.CodeUserUnknown)
	o.stands(accepted[protocol.FactorResult](o.post("/v1/signups/finish", inTime)).Session.Token, protocol.AAL2)
	o.post("/v1/signups/finish", inTime).is(protocol.CodeCodeWrong)
	o.applies("taxpayer-1", "other@example.com", o.solves()).is(protocol.CodeUserExists)

	solution := o.solves()
	o.sets("profile", "nist")
	o.applies("taxpayer-3", "other@example.com", solution).is(protocol.CodeForbidden)
}

func TestAReturningCustomerIsVerifiedFromANewAddressOrDevice(t *testing.T) {
	o := newOffice(t)
	h, known := o.joins()
	o.returns(h, known, "")
	o.returns(h, protocol.Context{}, "new-place")
	o.returns(h, home, "new-place")
	away := protocol.Context{Address: "192.0.2.2", Device: known.Device}
	o.returns(h, away, "new-place")
	pending := o.returns(h, away, "new-place").Pending
	o.post("/v1/passwords/continue", protocol.PasswordContinuation{Pending: pending, NewPassword: longPassword + "x"}).is(protocol.CodeStepUpRequired)
	o.post("/v1/out-of-band/finish", protocol.OutOfBandRequest{Pending: pending, Method: protocol.MethodEmail, Code: "00000000"}).is(protocol.CodeCodeWrong)
	o.otherClient().post("/v1/out-of-band/send", protocol.OutOfBandRequest{Pending: pending, Method: protocol.MethodEmail}).is(protocol.CodeCeremonyExpired)
	o.stands(o.givesCode(h, protocol.OutOfBandRequest{Pending: pending}).Session.Token, protocol.AAL2)
	o.returns(h, away, "")

	o.sets("risk.raised", "true")
	pending = o.returns(h, known, "raised-risk").Pending
	ticket := must(o.in.Life.Invite(o.Context(), life.Operator, h.ID, "", 0))
	o.post(h.path("factors/password"), protocol.FactorRequest{Ticket: ticket, Password: longPassword}).is(store.OK)
	o.post("/v1/out-of-band/send", protocol.OutOfBandRequest{Pending: pending, Method: protocol.MethodEmail}).is(protocol.CodeCeremonyExpired)
	o.returns(h, known, "new-place raised-risk") // a recovery forgets every place
}

func TestNinetyIdleDaysCountOnlyAtAnUnprovenPlace(t *testing.T) {
	o := newOffice(t)
	h, proven := o.joins()
	unproven := protocol.Context{Address: "192.0.2.2"}
	unproven.Device = o.givesAnswer(protocol.OutOfBandRequest{Pending: o.returns(h, unproven, "new-place").Pending}).Device
	o.pass(90*day - time.Microsecond)
	o.returns(h, unproven, "")
	o.pass(90 * day)
	o.returns(h, unproven, "long-absence")
	o.returns(h, proven, "")
	o.givesCode(h, protocol.OutOfBandRequest{Session: o.returns(h, proven, "").Session.Token, Context: proven})
	o.sets("risk.raised", "true")
	if fresh := o.givesCode(h, protocol.OutOfBandRequest{Pending: o.returns(h, unproven, "raised-risk").Pending}).Device; fresh == unproven.Device {
		t.Error("a cookie that a question earned became proven")
	}
	o.sets("risk.raised", "false")
	o.pass(400 * day)
	o.returns(h, proven, "new-place long-absence")
}

func TestASignInAtAAL2IsExempt(t *testing.T) {
	o := newOffice(t, "risk.raised", "true")
	h := o.customer(protocol.AAL1)
	o.pass(100 * day)
	pending := o.returns(h, home, "new-place long-absence raised-risk").Pending
	o.post("/v1/passwords/continue", protocol.PasswordContinuation{Pending: pending, Session: o.opens(o.holder(protocol.AAL2), 0)}).is(protocol.CodeStepUpRequired)
	both := accepted[protocol.FactorResult](o.post("/v1/passwords/continue", protocol.PasswordContinuation{Pending: pending, Session: o.opens(h, 0)}))
	if f := o.files(both.Session.Token, "123-45-6789"); f.Outcome != protocol.Allow || f.Authentication.AAL != protocol.AAL2 || !f.ExtraFactor || f.EmailVerification != "none" {
		t.Errorf("%+v", f)
	}
}

func TestATouchOnlyKeyIsToldHowToFile(t *testing.T) {
	o := newOffice(t, "risk.raised", "true")
	h := o.holder(protocol.AAL1)
	token := o.opens(h, 0)
	if f := o.files(token, "123456789"); f.Outcome != protocol.StepUp {
		t.Errorf("the key alone: %+v", f)
	}
	for code, r := range map[protocol.Code]reply{
		protocol.CodeStepUpRequired: o.asks(token, "/v1/out-of-band/send", "method", "email"),
		protocol.CodeForbidden:      o.asks(token, h.path("factors/password"), "password", longPassword),
	} {
		if r.is(code); !strings.Contains(string(r.body), "administrator for a link") {
			t.Errorf("the hint leads nowhere: %s", r.body)
		}
	}
	o.post(h.path("factors/password"), protocol.FactorRequest{Ticket: must(o.in.Life.Invite(o.Context(), life.Operator, h.ID, "", 0)), Password: longPassword}).is(store.OK)
	both := accepted[protocol.FactorResult](o.post("/v1/passwords/check", protocol.PasswordSignIn{Username: h.Username, Password: longPassword, Session: o.opens(h, 0)}))
	if f := o.files(both.Session.Token, "123456789"); f.Outcome != protocol.Allow {
		t.Errorf("with the password: %+v", f)
	}
}

func TestAQuestionIsATimedFallbackAndNoFactor(t *testing.T) {
	o := newOffice(t)
	h, _ := o.joins()
	r := protocol.OutOfBandRequest{Pending: o.returns(h, home, "new-place").Pending}
	o.post("/v1/out-of-band/question", r).is(protocol.CodeWrongState)
	o.sendsCode(r)
	late := o.isAsked(r)
	o.pass(time.Minute)
	o.post("/v1/out-of-band/finish", late).is(protocol.CodeAnswerWrong)
	right := o.isAsked(r)
	wrong := right
	wrong.Code = "Lisbon"
	o.post("/v1/out-of-band/finish", wrong).is(protocol.CodeAnswerWrong)
	o.post("/v1/out-of-band/finish", right).is(protocol.CodeAnswerWrong) // one try
	right = o.isAsked(r)
	o.pass(time.Minute - time.Microsecond)
	result := accepted[protocol.FactorResult](o.post("/v1/out-of-band/finish", right))
	if result.AAL != protocol.AAL1 || strings.Join(result.AMR, " ") != "pwd" || !strings.Contains(o.mail(h.Email), "answered a security question") {
		t.Errorf("%+v", result)
	}
	o.post(h.path("questions"), protocol.QuestionsRequest{Session: result.Session.Token, Questions: questions}).is(protocol.CodeStepUpRequired)
	o.post(h.path("questions"), protocol.QuestionsRequest{Questions: questions}).is(protocol.CodeForbidden)
	if stored := string(must(o.in.Ring.Open("questions.set", h.ID, must(o.in.Store.Questions(o.Context(), h.ID))))); strings.Contains(strings.ToLower(stored), "oslo") {
		t.Error("an answer is stored readable")
	}

	picks := map[string]bool{}
	for range 10 {
		o.givesItsPassword(h, home) // clears no count but its own
		picks[o.isAsked(r).Code] = true
	}
	if len(picks) != 1 {
		t.Errorf("asking again changed the question: %v", picks)
	}
	o.post("/v1/out-of-band/question", r).is(protocol.CodeLockedOut)
}

func TestQuestionsMustBeThreeAndDiffer(t *testing.T) {
	o := newOffice(t)
	h := o.holder(protocol.AAL2)
	token := o.opens(h, 0)
	for _, third := range [][]protocol.Question{nil, {{Question: "first TOY", Answer: "Oslo"}}, {{Question: "Trip?", Answer: "bluebear"}}, {{Question: "Trip?", Answer: "a.b"}}, {{Question: "Oslo?", Answer: "oslo"}}} {
		o.post(h.path("questions"), protocol.QuestionsRequest{Session: token, Questions: append(questions[:2:2], third...)}).is(protocol.CodeBadRequest)
	}
	o.sets("profile", "nist")
	o.post(h.path("questions"), protocol.QuestionsRequest{Session: token, Questions: questions}).is(protocol.CodeForbidden)
}

func TestANewEmailAddressTakesACodeOrAQuestion(t *testing.T) {
	for _, isFactor := range []string{"true", "false"} {
		o := newOffice(t, "codes.email-is-factor", isFactor)
		h, known := o.joins()
		password := func() protocol.OutOfBandRequest {
			return protocol.OutOfBandRequest{Session: o.returns(h, known, "").Session.Token}
		}
		change := func(token, to string) reply { return o.asks(token, h.path("correct"), "email", to) }
		change(password().Session, "second@example.com").is(protocol.CodeStepUpRequired)
		coded := o.givesCode(h, password())
		if (coded.AAL == protocol.AAL2) != (isFactor == "true") {
			t.Errorf("with codes.email-is-factor=%s: %s", isFactor, coded.AAL)
		}
		change(coded.Session.Token, "").is(protocol.CodeBadRequest)
		change(coded.Session.Token, "second@example.com").is(store.OK)
		if notice := o.mail(h.Email); !strings.Contains(notice, "was changed") || !strings.Contains(notice, "contact help@example.com") {
			t.Errorf("the old address got: %s", notice)
		}

		answered := o.givesAnswer(password()).Session.Token
		o.asks(answered, h.path("correct"), "email", "third@example.com", "username", "other").is(protocol.CodeStepUpRequired)
		o.pass(life.Freshness - time.Microsecond)
		change(answered, "third@example.com").is(store.OK)
		o.pass(time.Microsecond)
		change(answered, "fourth@example.com").is(protocol.CodeStepUpRequired)
		if f := o.files(answered, "123456789"); f.EmailVerification != "none" || f.EmailChangedByQuestionAt.IsZero() {
			t.Errorf("%+v", f)
		}
	}
}
