package policy

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/keybridge/internal/rig"
	"example.com/keybridge/protocol"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

const head = "version: 1\nactions:\n  pay:\n    facts: {amount: money, note: string, tags: list, count: int, new: bool}\n    rules:\n"

// oneRule has its condition on line 8.
func oneRule(when string) string {
	return head + "      - name: r\n        when: |\n          " + when + "\n        then: step-up\n"
}

func facts(amount string) json.RawMessage {
	return json.RawMessage(`{"amount": ` + amount + `, "note": "a", "tags": ["b"], "count": 3, "new": false}`)
}

func decide(text string, in Input, amount string) Verdict {
	a := must(must(Parse(text)).Action("app", "pay"))
	return a.Decide(in, must(a.Facts(facts(amount))))
}

func examples() (texts []string) {
	for _, path := range must(filepath.Glob(rig.Path("docs", "policies", "*.yaml"))) {
		texts = append(texts, string(must(os.ReadFile(path))))
	}
	return texts
}

func TestTheExamplePoliciesPassTheirOwnCases(t *testing.T) {
	if len(examples()) != 3 {
		t.Fatal("the examples are missing")
	}
	for _, text := range examples() {
		if count, failures := must(Parse(text)).Test(); count == 0 || failures != nil {
			t.Errorf("%d cases: %v", count, failures)
		}
	}
}

func TestMoneyIsExact(t *testing.T) {
	for _, c := range []struct {
		when, amount string
		matches      bool
	}{
		{"amount > 25", `"25.00"`, false},
		{"amount > 25", `25.00000001`, true},
		{`amount + money("0.2") == money("0.3")`, `0.1`, true},
		{`amount > money("9007199254740992")`, `9007199254740993`, true},
		{`amount * count - 1 <= money("2.3")`, `1.1`, true},
		{`amount != money("1.0")`, `"1"`, false},
	} {
		v := decide(oneRule(c.when), Input{}, c.amount)
		if (v.Outcome() == protocol.StepUp) != c.matches || c.matches && v.Reasons[0].Assumed {
			t.Errorf("%s with %s: %+v", c.when, c.amount, v)
		}
	}
}

func TestFactsMustBeExactlyThoseDeclared(t *testing.T) {
	a, good := must(must(Parse(oneRule("true"))).Action("app", "pay")), string(facts("1"))
	bad := []string{``, `null`, `[]`, `{}`, `{"amount": 1}`}
	for _, amount := range []string{`-1`, `"1,000"`, `"$5"`, `1e9`, `"1e999999999"`, `null`, `""`, `true`, `[1]`, `1, "amount": 2`, `1, "Amount": 2`} {
		bad = append(bad, string(facts(amount)))
	}
	for old, changed := range map[string]string{
		`"a"`: `"` + strings.Repeat("a", maxText+1) + `"`, `["b"]`: `[` + strings.Repeat(`"b",`, maxItems) + `"b"]`, `3`: `3.5`, `false`: `0`, `: "a"`: `: null`, `: ["b"]`: `: null`,
		`: false`: `: "false"`, `: 3`: `: -3`, `"b"`: `null`,
	} {
		bad = append(bad, strings.Replace(good, old, changed, 1))
	}
	for _, object := range bad {
		if _, err := a.Facts(json.RawMessage(object)); protocol.CodeOf(err) != protocol.CodeBadRequest {
			t.Errorf("%.80s: %v", object, err)
		}
	}
	if _, err := new(Policy).Action("app", "pay"); err == nil {
		t.Error("no policy allows an action")
	}
}

func TestWhatCannotBeEvaluatedNeverLowersTheDemand(t *testing.T) {
	for when, want := range map[string]protocol.Outcome{
		"risk.score > 80": protocol.StepUp, "risk.score < 20": protocol.StepUp, "!(risk.score <= 80)": protocol.StepUp,
		`request.address.inRange("10.0.0.0/8")`: protocol.StepUp, `tags[5] == "a"`: protocol.StepUp, "1 / (count - 3) > 0": protocol.StepUp,
		"[amount + 9]" + strings.Repeat(".map(a, a * a)", 8) + "[0] < 0": protocol.StepUp,
		"amount > 25 && risk.score > 80":                                 protocol.Allow, // no score could make it match
	} {
		if v := decide(oneRule(when), Input{}, "1"); v.Outcome() != want || want != protocol.Allow && !v.Reasons[0].Assumed {
			t.Errorf("%s: %+v", when, v)
		}
	}
	in := Input{Score: new(80), Address: netip.MustParseAddr("11.0.0.1")}
	if v := decide(oneRule(`risk.score > 80 || request.address.inRange("10.0.0.0/8")`), in, "1"); v.Outcome() != protocol.Allow {
		t.Errorf("%+v", v)
	}
}

func TestRulesAddUpInAnyOrder(t *testing.T) {
	rules := []string{"{name: a, when: true, then: step-up, level: AAL3}", "{name: b, when: true, then: hold}", "{name: c, when: true, then: step-up}", "{name: d, when: false, then: hold}"}
	for range 2 {
		v := decide(head+"      - "+strings.Join(rules, "\n      - "), Input{}, "1")
		if v.Demand != (Demand{protocol.AAL3, true, true}) || len(v.Reasons) != 3 {
			t.Errorf("%+v", v)
		}
		slices.Reverse(rules)
	}
}

func TestMistakesNameTheirLine(t *testing.T) {
	const resource = "version: 1\nresources:\n  r:\n    client: c\n    roles:\n"
	many := head
	for i := range 200 {
		many += fmt.Sprintf("      - {name: r%d, then: hold, when: 'tags.exists(a, a == note)'}\n", i)
	}
	for _, c := range [][2]string{
		{"", "line 1: the file is empty"},
		{"actions: {}", `line 1: "version" is missing`},
		{"version: 2", "line 1:"},
		{"version: 1\n\tactions:", "line 2:"},
		{"version: 1\n---\nversion: 1", "line 2: a second document"},
		{"version: 1\nversion: 1", "line 2:"},
		{"version: 1\nrules: [{name: a, when: true, then: hold}]", "line 2: these rules apply"},
		{oneRule("amont > 5"), "line 8: undeclared reference to 'amont'"},
		{oneRule("new &&\n          history.idle > 5"), "line 9: undeclared"},
		{oneRule("amount > 25.5"), `line 8: found no matching overload`},
		{oneRule("count"), "line 8: the condition gives int"},
		{oneRule("dyn(count)"), "line 8: the condition gives dyn"},
		{oneRule(`amount > money("1,000")`), "line 8: write an amount"},
		{oneRule(`request.address.inRange("10.0.0.0")`), "line 8: write a range"},
		{oneRule(`note.matches("(")`), "line 8:"},
		{oneRule("tags.all(a, tags.all(b, tags.all(c, a + b == c)))"), "line 8: the condition could cost"},
		{oneRule(`request.address.inRange("::ffff:10.0.0.0/120")`), "line 8: write a range"},
		{head + "      - name: r\n        when: >\n          new // it's new\n          || count > 1\n        then: hold", "line 7: a // comment"},
		{resource + "      a: {permissions: read}\ntests: {name: t, resource: r, permission: raed, expect: deny}", "line 7: no role of r"},
		{many, "line 3: these rules together could cost"},
		{head + "      - name: r\n        when: ! new\n        then: hold", "line 7:"},
		{head + "      - name: r\n        when: !new && count > 1\n        then: hold", "line 7:"},
		{head + "      - name: r\n        when: true\n        then: allow", "line 8:"},
		{head + "      - name: r\n        when: true\n        then: hold\n        levle: AAL3", `line 9: "levle" has no meaning`},
		{head + "      - {name: r, then: hold}", `line 6: "when" is missing`},
		{head + "      - {name: r, when: true, then: step-up, level: AAL1}", "line 6:"},
		{head + "      - {name: r, when: true, then: hold}\n      - {name: r, when: true, then: hold}", "line 7: another rule"},
		{"version: 1\nactions: {a: {facts: {history: bool}}}", "line 2:"},
		{"version: 1\nactions: {a: {facts: {x: float}}}", "line 2:"},
		{"version: 1\nactions: {a: }\nrules:\n- {name: r, when: amount > 1, then: hold}", "line 4: for the action a: undeclared"},
		{resource + "      a: {includes: b}\n      b: {}", `line 6: there is no role "b"`},
		{resource + "      a: {when: attributes.other == ''}", "line 6: undeclared"},
		{resource + "      a: {when: risk.score < 5}", "line 6: only an action's"},
		{resource + "      a: {lapse: soon}", "line 6: write a time"},
		{resource + "      a: {}\n    success: http://example.com/\n    failure: https://example.com/", "line 7: write an https"},
		{resource + "      a: {}\n  s: {client: c, members: [r], roles: {}}", `line 7: "r" is named twice`},
		{oneRule("true") + "tests:\n- {name: t, action: pay, expect: allow}", `line 11: "given" lacks the fact amount`},
		{oneRule("true") + "tests:\n- {name: t, action: other, expect: allow}", "line 11: a test names"},
	} {
		if _, err := Parse(c[0]); err == nil || !strings.HasPrefix(err.Error(), c[1]) {
			t.Errorf("%.300s\nwant %s, got %v", c[0], c[1], err)
		}
	}
}

func TestAFailingCaseNamesItsLineAndRule(t *testing.T) {
	_, failures := must(Parse("version: 1\nactions: {a: }\nrules: {name: r, when: risk.raised, then: hold}\ntests:\n" +
		"- {name: calm, action: a, expect: allow}\n- {name: alarm, action: a, given: {risk.raised: true}, expect: allow}")).Test()
	if got := failures.Error(); got != "line 6: alarm: expected allow, got hold; rule r matched" {
		t.Error(got)
	}
}

func TestAccessIsDeniedUnlessAHeldRoleAtItsLevelHasThePermission(t *testing.T) {
	r := must(Parse(`version: 1
resources:
  r:
    client: c
    roles:
      guest: {permissions: [print], level: none, when: true}
      local: {permissions: [local], when: request.address.inRange("10.0.0.0/8")}
      strict: {permissions: [detail], level: AAL3}
      reader: {permissions: [read], includes: guest}
      chief: {permissions: [route], includes: [reader, strict], level: AAL2}
`)).Covering("r")
	for _, c := range []struct {
		level                protocol.AAL
		assigned, permission string
		want                 string
	}{
		{"", "", "print", "true  "},
		{"", "reader", "read", "false AAL1 "},
		{protocol.AAL3, "", "read", "false  "},
		{protocol.AAL3, "", "local", "false  "},
		{protocol.AAL3, "chief", "", "false  "},
		{protocol.AAL1, "chief", "route", "false AAL2 "},
		{protocol.AAL2, "chief", "detail", "false AAL3 "},
		{protocol.AAL3, "chief", "detail", "true  chief"},
		{protocol.AAL3, "chief reader", "read", "true  reader"},
		{protocol.AAL3, "chief", "print", "true  "},
	} {
		a := r.Check(Input{Level: c.level}, protocol.ResourceAttributes{}, strings.Fields(c.assigned), c.permission)
		if got := fmt.Sprintf("%t %s %s", a.Allowed, a.Needs, a.Used); got != c.want {
			t.Errorf("%+v: %q", c, got)
		}
	}
}

func checkParse(t *testing.T, text string) {
	p, err := Parse(text)
	if mistakes, _ := errors.AsType[Mistakes](err); err == nil {
		_, _ = p.Test() // must not panic
	} else if len(mistakes) == 0 || mistakes[0].Line < 1 {
		t.Errorf("no line in %v for:\n%s", err, text)
	}
}

func TestDamagedFilesAreReadOrRefusedByLine(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, text := range examples() {
		for range 40 {
			at := random.IntN(len(text) - 20)
			checkParse(t, text[:at]+[]string{"", ":", "- ", "\n", "[", "{}", "null"}[random.IntN(7)]+text[at+random.IntN(20):])
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range examples() {
		f.Add(text)
	}
	f.Fuzz(checkParse)
}
