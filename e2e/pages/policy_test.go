//go:build linux

package pages

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/protocol"
)

func (s *site) call(path string, body, reply any) {
	s.t.Helper()
	if err := s.verifier.Call(s.t.Context(), path, body, reply); err != nil {
		s.t.Fatal(err)
	}
}

func (s *site) forgetMail() {
	if err := os.RemoveAll(filepath.Join(s.program.Dir(), "mail")); err != nil {
		s.t.Fatal(err)
	}
}

func TestACustomerSignsUpAndReturnsByAQuestion(t *testing.T) {
	s := newSite(t)
	s.run("settings", "set", "profile=irs")
	time.Sleep(settingsDelay)
	const password = "Quartz meadow 7!"
	s.open("/signin")
	s.Submit("#sign-up")
	for name, value := range map[string]string{"username": "taxpayer-1", "email": "taxpayer-1@example.com", "name": "Test <b>Taxpayer</b>", "password": password, "again": password} {
		s.Fill("[name="+name+"]", value)
	}
	s.Audit("customer-signup")
	s.Submit("#signup button")
	s.Audit("customer-signup-code")
	s.giveCode("#code", s.emailedCode())
	for i := 1; i <= 3; i++ {
		s.Fill(fmt.Sprintf("[name=question%d]", i), fmt.Sprint("Question <i>", i))
		s.Fill(fmt.Sprintf("[name=answer%d]", i), fmt.Sprint("reply ", i))
	}
	s.Audit("customer-welcome")
	s.Submit("#questions button")
	s.Await("#flash", "questions are set")

	s.Submit("#sign-out")
	s.givePassword("taxpayer-1", password)
	s.Await("#who", "AAL1") // a known address and device
	s.Submit("#end-all")    // which this forgets
	s.givePassword("taxpayer-1", password)
	s.Audit("customer-out-of-band")
	s.Submit("#ask button")
	s.Await("#flash", "only after a code")
	s.forgetMail()
	s.Submit("#check-email .send")
	s.Submit("#ask button")
	s.Audit("customer-question")
	s.giveCode("#answer", "Reply "+s.Eval(`document.querySelector("#question").innerText.split("<i>")[1]`))
	s.Await("#who", "AAL1")

	s.Submit("#end-all")
	s.givePassword("taxpayer-1", password)
	s.giveCode("#check-email", s.emailedCode())
	s.Await("#who", "AAL2")
}

const consolePolicy = `version: 1
actions:
  refund:
    facts: {amount: money}
    rules:
      - {name: large, when: amount > 2500, then: step-up, key: true, reason: The refund is large.}
      - {name: extreme, when: amount > 25000, then: hold, reason: The refund is extreme.}
resources:
  forms:
    client: demo
    attributes: [account_number]
    success: APP/yes
    failure: APP/no?from=policy
    roles:
      customer: {permissions: [submit], when: attributes.account_number != ""}
      analyst: {includes: customer, permissions: [summary], lapse: 90d}
      operator: {permissions: [configure], level: AAL2}
`

func TestTheConsoleManagesRolesAndReviewsAndABrowserIsChecked(t *testing.T) {
	app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, "<p id=at>", r.URL.Path) }))
	defer app.Close()
	s := newConsole(t)
	s.addPasswordUser("preparer-1")
	s.enterConsole()
	s.open("/admin/roles")
	s.Submit("#edit")
	policy := strings.ReplaceAll(consolePolicy, "APP", app.URL)
	s.Fill("[name=text]", strings.Replace(policy, "amount > 25000", "amont > 25000", 1))
	s.Submit("#policy button")
	s.Await("#mistakes", "Line 7: undeclared reference to 'amont'")
	s.Audit("console-policy")
	s.Eval(`(t => t.value = t.value.replace("amont", "amount"))(document.querySelector("[name=text]"))`)
	s.Submit("#policy button")
	s.Audit("console-roles")

	s.findUser("preparer-1")
	s.Submit("#roles")
	for _, role := range []string{"forms/analyst", "forms/operator"} {
		s.Fill("#assign select", role)
		s.Submit("#assign button")
	}
	s.Fill(`[name="attribute.account_number"]`, "<b>17</b>")
	s.Fill("[name=entities]", "12-3456789\n98-7654321")
	s.Submit(".attributes button")
	s.Audit("console-user-roles")
	s.open("/admin/roles/forms/analyst")
	s.Await("#holders", "preparer-1")
	s.Audit("console-holders")

	var signedIn protocol.FactorResult
	var held, large protocol.Decision
	s.call("/v1/passwords/check", protocol.PasswordSignIn{Username: "preparer-1", Password: longPassword}, &signedIn)
	for amount, into := range map[string]*protocol.Decision{"9007199254740993.01": &held, "3000": &large} {
		s.call("/v1/decisions", protocol.DecisionRequest{
			Session: signedIn.Session.Token, Action: "refund", Facts: json.RawMessage(`{"amount":` + amount + `}`), Statement: "Refund to <script>", Context: protocol.Context{Address: "192.0.2.1"},
		}, into)
	}
	s.call("/v1/decisions/"+large.ID+"/cancel", protocol.StepUpRequest{Session: signedIn.Session.Token}, &large)
	s.open("/admin/reviews")
	s.Await("#held", "9007199254740993.01")
	s.Await("#declined", "Refund to <script>")
	s.Audit("console-reviews")
	s.Submit("[value=approve]")
	s.Submit("[value=dismiss]")
	s.Await("#declined", "None.")
	if s.call("/v1/decisions/"+held.ID, nil, &held); held.Outcome != protocol.StepUp {
		t.Errorf("after approval: %+v", held)
	}

	s.Submit("#sign-out")
	const state = "0123456789abcdef"
	s.open("/access?resource=forms&permission=summary&state=" + state)
	s.Fill("#password [name=username]", "preparer-1")
	s.Fill("#password [name=password]", longPassword)
	s.SubmitThrough("#password button", "/yes")
	var access protocol.Access
	s.call("/v1/access/redeem", protocol.AccessCode{Code: must(url.Parse(s.Eval("location.href")))(t).Query().Get("code"), State: state}, &access)
	if !access.Allowed || access.Attributes["account_number"] != "<b>17</b>" || len(access.Entities) != 2 {
		t.Errorf("%+v", access)
	}
	s.open("/access?resource=forms&permission=configure&state=" + state)
	s.Await("#flash", "asks for a sign-in at AAL2")
	s.Audit("access-step-up")
	s.SubmitThrough("#give-up", "/no")
	if got := s.Eval("location.search"); got != "?from=policy&error=access_denied&state="+state {
		t.Error(got)
	}
}
