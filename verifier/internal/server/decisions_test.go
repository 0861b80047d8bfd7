package server

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"example.com/keybridge/internal/rig/postgres"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/decision"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

const (
	day          = 24 * time.Hour
	longPassword = "Quartz meadow lantern 7!"
	riskPolicy   = `version: 1
actions:
  pay:
    facts: {amount: money}
    rules:
      - {name: code, when: amount > 10, then: step-up}
      - {name: key, when: amount > 100, then: step-up, key: true}
      - {name: card, when: amount == money("500"), then: step-up, level: AAL3}
      - {name: review, when: amount > 1000 || amount == money("7"), then: hold}
  scored:
    client: tax-app
    rules: {name: score, when: risk.score >= 80, then: hold}
  look:
    rules:
      - {name: address, when: history.known_address, then: step-up}
      - {name: device, when: history.known_device, then: step-up}
      - {name: idle, when: history.idle_days >= 30, then: step-up}
      - {name: failures, when: history.recent_failures >= 2, then: step-up}
      - {name: raised, when: risk.raised, then: step-up}
`
)

// loads also lets the second pass after which a verifier has noticed.
func (f firm) loads(policy string) {
	f.Helper()
	f.ok(failure(f.in.Policies.Load(f.Context(), life.Operator.String(), policy)))
	f.pass(time.Second)
}

func (f firm) sets(name, value string) {
	f.Helper()
	f.ok(f.in.Settings.Set(f.Context(), map[string]string{name: value}))
	f.pass(time.Second)
}

func failure[T any](_ T, err error) error { return err }

// customer has a password, and keys of some levels.
func (f firm) customer(levels ...protocol.AAL) keyHolder {
	h := f.holder(levels...)
	f.post(h.path("factors/password"), protocol.FactorRequest{Ticket: must(f.in.Life.Invite(f.Context(), life.Operator, h.ID, "", 0)), Password: longPassword}).is(store.OK)
	return h
}

func (f firm) givesItsPassword(h keyHolder, from protocol.Context) protocol.FactorResult {
	f.Helper()
	return accepted[protocol.FactorResult](f.post("/v1/passwords/check", protocol.PasswordSignIn{Username: h.Username, Password: longPassword, Context: from}))
}

func (f firm) onPassword(h keyHolder) string {
	f.Helper()
	return f.givesItsPassword(h, protocol.Context{}).Session.Token
}

func (f firm) otherClient() firm {
	f.key = must(f.in.Clients.CreateKey(f.Context(), "other-app"))
	return f
}

func (f firm) pays(token, amount string, want protocol.Outcome) protocol.Decision {
	f.Helper()
	return f.stood(f.post("/v1/decisions", protocol.DecisionRequest{
		Session: token, Action: "pay", Facts: json.RawMessage(`{"amount":` + amount + `}`), Context: protocol.Context{Address: "192.0.2.1"},
	}), want)
}

func (f firm) stood(r reply, want protocol.Outcome) protocol.Decision {
	f.Helper()
	d := accepted[protocol.Decision](r)
	if d.Outcome != want {
		f.Fatalf("want %s, got %s", want, r.body)
	}
	return d
}

// answers begins a step-up, and returns the key's answer to it.
func (f firm) answers(token string, d protocol.Decision, key *softKey) protocol.StepUpRequest {
	f.Helper()
	begun := accepted[protocol.Authentication](f.asks(token, "/v1/decisions/"+d.ID+"/key"))
	return protocol.StepUpRequest{Session: token, Ceremony: begun.ID, Credential: new(key.get(begun.PublicKey))}
}

func (f firm) finishes(d protocol.Decision, r protocol.StepUpRequest) reply {
	return f.post("/v1/decisions/"+d.ID+"/finish", r)
}

func (f firm) queued(outcome protocol.Outcome) int {
	return must(f.in.Store.CountQueuedDecisions(f.Context(), outcome))
}

func (f firm) actor(token string) life.Actor {
	return life.As(must(f.in.Sessions.Resume(f.Context(), must(f.in.Clients.Authenticate(f.Context(), f.key)).ID, token)))
}

func (f firm) refuses(err error, code protocol.Code) {
	f.Helper()
	if protocol.CodeOf(err) != code {
		f.Errorf("want %s, got %v", code, err)
	}
}

func onBothEngines(t *testing.T, test func(firm), settings ...string) {
	postgres.OnBothEngines(t, func(t *testing.T, database func(testing.TB) string) { test(newFirm(t, database(t), settings...)) })
}

var eightDigits = regexp.MustCompile(`(\d{8}) is your code`)

func codeIn(mail string) string {
	found := eightDigits.FindAllStringSubmatch(mail, -1)
	return found[len(found)-1][1]
}

func TestAStepUpIsBoundToItsOneTransaction(t *testing.T) {
	onBothEngines(t, func(f firm) {
		h := f.customer(protocol.AAL1)
		token := f.onPassword(h)
		f.asks(token, "/v1/decisions", "action", "pay").is(protocol.CodeBadRequest) // no policy
		f.loads(riskPolicy)
		f.pays(token, "10", protocol.Allow)
		f.expectLastEvent(store.Decided, store.OK, "")
		f.asks("kbs_wrong", "/v1/decisions", "action", "scored").is(protocol.CodeSessionEnded)

		first, second := f.pays(token, "101", protocol.StepUp), f.pays(token, "999", protocol.StepUp)
		answer := f.answers(token, first, h.keys[0])
		f.finishes(second, answer).is(protocol.CodeCeremonyUnknown)
		f.finishSignIn(answer.Ceremony, *answer.Credential).is(protocol.CodeCeremonyUnknown)
		f.otherClient().get("/v1/decisions/" + first.ID).is(protocol.CodeNotFound)
		f.otherClient().asks(f.otherClient().onPassword(h), "/v1/decisions/"+first.ID+"/cancel").is(protocol.CodeNotFound)
		f.asks(f.onPassword(f.customer()), "/v1/decisions/"+first.ID+"/key").is(protocol.CodeNotFound)
		f.finishes(first, protocol.StepUpRequest{Session: token, Method: protocol.MethodTOTP, Code: "123456"}).is(protocol.CodeStepUpRequired)

		race(8, func(int) reply { return f.finishes(first, answer) })
		if done := f.stood(f.get("/v1/decisions/"+first.ID), protocol.Allow); string(done.Facts) != `{"amount":101}` {
			f.Errorf("%+v", done)
		}
		f.finishes(first, answer).is(protocol.CodeWrongState)
		f.stood(f.get("/v1/decisions/"+second.ID), protocol.StepUp)
		f.stands(token, protocol.AAL1)
		f.pays(token, "101", protocol.StepUp)
	})
}

func TestAShownStatementMustBeSigned(t *testing.T) {
	f := newFirm(t, "")
	f.loads(riskPolicy)
	h := f.customer(protocol.AAL2)
	token := f.onPassword(h)
	for want, shown := range map[protocol.Outcome]bool{protocol.Allow: true, protocol.Declined: false} {
		d := f.pays(token, "101", protocol.StepUp)
		begun := accepted[protocol.Authentication](f.post("/v1/decisions/"+d.ID+"/key", protocol.StepUpRequest{Session: token, ShowStatement: true}))
		show := func(*draft) {}
		if shown {
			show = shows(begun)
		}
		f.stood(f.finishes(d, protocol.StepUpRequest{Session: token, Ceremony: begun.ID, Credential: new(h.keys[0].get(begun.PublicKey, show))}), want)
	}
}

func TestAFailedStepUpDeclinesFlagsAndTellsTheOwner(t *testing.T) {
	f := newFirm(t, "")
	f.loads(riskPolicy)
	h, stranger, mail := f.customer(protocol.AAL2, protocol.AAL3), f.holder(protocol.AAL3), f.watchMail()
	token, count := f.onPassword(h), 0
	for cause, fail := range map[protocol.Code]func(protocol.Decision) reply{
		protocol.CodeStepUpTooWeak: func(d protocol.Decision) reply { return f.finishes(d, f.answers(token, d, h.keys[0])) },
		protocol.CodeUserMismatch:  func(d protocol.Decision) reply { return f.finishes(d, f.answers(token, d, stranger.keys[0])) },
		protocol.CodeCancelled:     func(d protocol.Decision) reply { return f.asks(token, "/v1/decisions/"+d.ID+"/cancel") },
		protocol.CodeTimeout: func(d protocol.Decision) reply {
			f.pass(10*time.Minute - time.Microsecond)
			answer := f.answers(token, d, h.keys[1])
			f.pass(time.Microsecond)
			f.finishes(d, answer).is(protocol.CodeWrongState)
			return f.get("/v1/decisions/" + d.ID)
		},
	} {
		d := f.stood(fail(f.pays(token, "500", protocol.StepUp)), protocol.Declined)
		if count++; d.Cause != cause || f.queued(protocol.Declined) != count || !strings.Contains(mail(h.Email), "was declined") {
			t.Errorf("%s: %+v", cause, d)
		}
		f.asks(token, "/v1/decisions/"+d.ID+"/key").is(protocol.CodeWrongState)
	}
	d := f.pays(token, "500", protocol.StepUp)
	f.stood(f.finishes(d, f.answers(token, d, h.keys[1])), protocol.Allow)
}

func TestASentCodeConfirmsOnlyItsOwnTransaction(t *testing.T) {
	f := newFirm(t, "", "codes.email-is-factor", "true")
	f.loads(riskPolicy)
	h, mail := f.customer(protocol.AAL2), f.watchMail()
	token := f.onPassword(h)
	mine, other, large := f.pays(token, "11", protocol.StepUp), f.pays(token, "99", protocol.StepUp), f.pays(token, "101", protocol.StepUp)
	f.asks(token, "/v1/decisions/"+large.ID+"/code", "method", "email").is(protocol.CodeStepUpRequired)
	f.asks(f.opens(h, 0), "/v1/decisions/"+mine.ID+"/code", "method", "email").is(protocol.CodeStepUpRequired) // no password beside it
	f.asks(token, "/v1/decisions/"+mine.ID+"/code", "method", "email").is(store.OK)
	code := protocol.StepUpRequest{Session: token, Method: protocol.MethodEmail, Code: codeIn(mail(h.Email))}
	f.finishes(other, code).is(protocol.CodeCodeWrong)
	f.asks(token, "/v1/codes/check", "method", "email", "code", code.Code).is(protocol.CodeCodeWrong)
	f.stood(f.finishes(mine, code), protocol.Allow)
	f.finishes(other, code).is(protocol.CodeCodeWrong)
	f.stood(f.finishes(other, code), protocol.Declined) // the third wrong code

	f.sets("codes.email-is-factor", "false")
	f.asks(token, "/v1/decisions/"+f.pays(token, "11", protocol.StepUp).ID+"/code", "method", "email").is(protocol.CodeForbidden)
}

func TestAHoldIsForAnotherAdministratorAndWaivesNoStepUp(t *testing.T) {
	onBothEngines(t, func(f firm) {
		f.loads(riskPolicy)
		h, admin := f.customer(protocol.AAL2), f.administrator(protocol.AAL2)
		token, staffToken := f.onPassword(h), f.opens(admin, 0)
		review := func(by string, d protocol.Decision, ruling decision.Ruling) error {
			return f.in.Decisions.Review(f.Context(), f.actor(by), d.ID, ruling)
		}
		odd, huge, bad := f.pays(token, "7", protocol.Hold), f.pays(token, "1001", protocol.Hold), f.pays(token, "1002", protocol.Hold)
		own := f.pays(staffToken, "7", protocol.Hold)
		f.asks(token, "/v1/decisions/"+huge.ID+"/key").is(protocol.CodeWrongState)
		f.refuses(review(token, odd, decision.Approve), protocol.CodeForbidden)
		f.refuses(review(staffToken, own, decision.Approve), protocol.CodeForbidden)
		f.refuses(review(staffToken, odd, decision.Dismiss), protocol.CodeWrongState)

		f.ok(review(staffToken, odd, decision.Approve))
		f.stood(f.get("/v1/decisions/"+odd.ID), protocol.Allow)
		f.ok(review(staffToken, huge, decision.Approve))
		f.stood(f.get("/v1/decisions/"+huge.ID), protocol.StepUp)
		f.stood(f.finishes(huge, f.answers(token, huge, h.keys[0])), protocol.Allow)
		f.ok(review(staffToken, bad, decision.Reject))
		f.refuses(review(staffToken, bad, decision.Approve), protocol.CodeWrongState)
		f.stood(f.get("/v1/decisions/"+bad.ID), protocol.Declined)

		f.pass(7 * day)
		f.refuses(f.in.Decisions.Review(f.Context(), life.Operator, own.ID, decision.Approve), protocol.CodeWrongState)
		f.ok(f.in.Decisions.Sweep(f.Context()))
		if f.queued(protocol.Hold) != 0 || f.queued(protocol.Declined) != 1 {
			f.Error("an unreviewed hold was not declined")
		}
		f.pass(83 * day)
		f.ok(f.in.Decisions.Sweep(f.Context()))
		f.get("/v1/decisions/" + odd.ID).is(protocol.CodeNotFound)
	})
}

func TestAFailingScoreServiceNeverLowersTheDemand(t *testing.T) {
	var answer atomic.Pointer[string]
	scorer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		switch text := *answer.Load(); {
		case text == "slow":
			<-r.Context().Done()
		case text == "moved" && r.URL.Path != "/other":
			http.Redirect(w, r, "/other", http.StatusTemporaryRedirect)
		case text == "broken":
			http.Error(w, `{"score": 0}`, http.StatusInternalServerError)
		default:
			fmt.Fprint(w, strings.Replace(text, "moved", `{"score": 0}`, 1))
		}
	}))
	defer scorer.Close()
	f := newFirm(t, "", "risk.score-url", scorer.URL+"/secret-path", "risk.score-timeout", "2s")
	f.loads(riskPolicy)
	token := f.onPassword(f.customer())
	for text, want := range map[string]protocol.Outcome{
		`{"score": 79}`: protocol.Allow, `{"score": 79.1}`: protocol.Hold, `{"score": -1}`: protocol.Hold, `{}`: protocol.Hold, `<html>`: protocol.Hold,
		"slow": protocol.Hold, "moved": protocol.Hold, "broken": protocol.Hold,
	} {
		answer.Store(&text)
		f.stood(f.asks(token, "/v1/decisions", "action", "scored"), want)
	}
	f.refuses(f.in.Settings.Set(f.Context(), map[string]string{"risk.score-url": "http://example.com/"}), protocol.CodeBadRequest)
}

func (f firm) sees(token string, from protocol.Context, want string) {
	f.Helper()
	var got []string
	for _, reason := range accepted[protocol.Decision](f.post("/v1/decisions", protocol.DecisionRequest{Session: token, Action: "look", Context: from})).Reasons {
		got = append(got, reason.Rule)
	}
	if strings.Join(got, " ") != want {
		f.Errorf("from %+v: want %q, got %q", from, want, got)
	}
}

func TestTheVerifierSuppliesTheHistory(t *testing.T) {
	onBothEngines(t, func(f firm) {
		f.loads(riskPolicy)
		h := f.customer(protocol.AAL2)
		token, planted := f.onPassword(h), strings.Repeat("A", 26)
		here := protocol.Context{Address: "2001:db8:0:1::5", Device: planted}
		f.sees(token, here, "")
		f.sees(token, here, "") // an allowed action proves nothing
		f.post("/v1/sessions/remember", protocol.RememberRequest{Session: token, Context: here}).is(protocol.CodeStepUpRequired)
		strong := f.opens(h, 0)
		cookie := accepted[protocol.Remembered](f.post("/v1/sessions/remember", protocol.RememberRequest{Session: strong, Context: here})).Device
		f.sees(token, protocol.Context{Address: "2001:db8:0:1::6", Device: cookie}, "address device")
		f.sees(token, protocol.Context{Address: "2001:db8:0:2::5", Device: planted, DeviceTag: "forged"}, "")
		f.sees(f.onPassword(f.customer()), protocol.Context{Address: here.Address, Device: cookie}, "")
		f.pass(life.Freshness)
		f.post("/v1/sessions/remember", protocol.RememberRequest{Session: strong}).is(protocol.CodeStepUpRequired)

		d := f.pays(token, "101", protocol.StepUp)
		stepped := f.stood(f.finishes(d, f.answers(token, d, h.keys[0])), protocol.Allow)
		f.sees(token, protocol.Context{Address: "::ffff:192.0.2.1", Device: stepped.Device}, "address device")
		f.asks(token, h.path("sessions/end")).is(store.OK)
		token = f.onPassword(h)
		f.sees(token, protocol.Context{Address: "192.0.2.1", Device: cookie}, "")

		for _, want := range []string{"", "failures"} {
			f.post("/v1/passwords/check", protocol.PasswordSignIn{Username: h.Username, Password: "wrong"}).is(protocol.CodePasswordWrong)
			f.sees(token, protocol.Context{}, want)
		}
		f.pass(30 * day)
		f.onPassword(h)
		f.sees(f.onPassword(h), protocol.Context{}, "idle") // signing in twice does not hide it
		f.sets("risk.raised", "true")
		f.sees(f.opens(h, 0), protocol.Context{}, "raised")
	})
}

func TestABadPolicyLeavesTheOldOneInForce(t *testing.T) {
	onBothEngines(t, func(f firm) {
		f.loads(riskPolicy)
		token, lax := f.onPassword(f.customer()), strings.ReplaceAll(riskPolicy, "amount > 10,", "amount > 50,")
		for _, bad := range []string{lax + "  broken: {rules: {name: a, when: x, then: hold}}", lax + "tests: {name: t, action: look, expect: hold}"} {
			if _, err := f.in.Policies.Load(f.Context(), "", bad); err == nil {
				f.Error("a bad policy was loaded")
			}
		}
		f.refuses(failure(f.in.Policies.Replace(f.Context(), "", lax, 0)), protocol.CodeWrongState)
		f.refuses(failure(f.in.Policies.Replace(f.Context(), "", lax, 5)), protocol.CodeWrongState)
		f.pass(time.Second)
		f.pays(token, "11", protocol.StepUp)
		f.loads(lax)
		f.pays(token, "11", protocol.Allow)
	})
}
