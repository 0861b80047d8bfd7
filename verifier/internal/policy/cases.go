package policy

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"cel.dev/cel-go/common/types"
	"go.yaml.in/yaml/v3"

	"example.com/keybridge/protocol"
)

// A testCase is an example in a policy file. It runs the code that requests run.
type testCase struct {
	name string
	line int
	want string
	run  func() (got, why string)
}

// Test runs the file's examples, and returns their number and the failures.
func (p *Policy) Test() (count int, failures Mistakes) {
	for _, c := range p.cases {
		if got, why := c.run(); got != c.want {
			failures = append(failures, Mistake{c.line, fmt.Sprintf("%s: expected %s, got %s%s", c.name, c.want, got, why)})
		}
	}
	return len(p.cases), failures
}

// ordinary is what a case starts from: a password's session, from a familiar place.
var ordinary = Input{
	Level: protocol.AAL1, Methods: []string{"pwd"}, AgeDays: 365, Score: new(0),
	History: History{KnownAddress: true, ProvenAddress: true, KnownDevice: true, ProvenDevice: true},
}

func (r *reader) testCase(p *Policy, n *yaml.Node) testCase {
	fields := r.fields(n, "name!", "action", "resource", "permission", "roles", "given", "expect!", "level", "key")
	c := testCase{name: r.text(fields["name"]), line: n.Line}
	action, resource := p.actions[r.text(fields["action"])], p.Covering(r.text(fields["resource"]))
	lacks := func(names ...string) bool {
		return !slices.ContainsFunc(names, func(name string) bool { return fields[name] != nil })
	}
	switch {
	case action != nil && lacks("resource", "permission", "roles"):
		r.actionCase(&c, action, n, fields)
	case resource != nil && lacks("action", "level", "key") && !lacks("permission"):
		r.accessCase(&c, resource, fields)
	default:
		r.wrong(n, `a test names one of this file's actions, with any "level" and "key"; or one of its resources, with a "permission" and any "roles"`)
	}
	return c
}

func (r *reader) actionCase(c *testCase, action *Action, n *yaml.Node, fields map[string]*yaml.Node) {
	values := r.given(fields["given"], action.facts, ordinary.values())
	for _, fact := range slices.Sorted(maps.Keys(action.facts)) {
		if _, given := values[fact]; !given {
			r.wrong(n, `"given" lacks the fact %s`, fact)
		}
	}
	describe := func(outcome string, level protocol.AAL, key bool) string {
		if fields["level"] != nil {
			outcome += ", level " + string(level)
		}
		if fields["key"] != nil {
			outcome += fmt.Sprint(", key ", key)
		}
		return outcome
	}
	c.want = describe(r.choice(fields["expect"], "allow", "step-up", "hold"), r.level(fields["level"], "AAL2", "AAL3"), r.flag(fields["key"]))
	c.run = func() (got, why string) {
		v := action.decide(values)
		for _, reason := range v.Reasons {
			why += "; rule " + reason.Rule + " matched"
		}
		return describe(strings.ReplaceAll(string(v.Outcome()), "_", "-"), v.Level, v.Key), why
	}
}

func (r *reader) accessCase(c *testCase, resource *Resource, fields map[string]*yaml.Node) {
	start := ordinary.values()
	for name := range resource.facts() {
		start[name] = types.String("")
	}
	start[entitiesName], _ = parseList(nil)
	values, assigned, permission := r.given(fields["given"], resource.facts(), start), r.names(fields["roles"]), r.name(fields["permission"])
	for _, name := range assigned {
		if resource.Role(name) == nil {
			r.wrong(fields["roles"], "%s has no role %q", resource.Name, name)
		}
	}
	if !resource.Defines(permission) {
		r.wrong(fields["permission"], "no role of %s has the permission %q", resource.Name, permission)
	}
	var level protocol.AAL
	for aal, rank := range ranks {
		if values["session.level"] == types.Int(rank) {
			level = aal
		}
	}
	c.want = r.choice(fields["expect"], "allow", "deny")
	c.run = func() (got, why string) {
		access := resource.check(values, level, assigned, permission)
		why = fmt.Sprintf("; the roles were %v", access.Roles)
		if access.Allowed {
			return "allow", why
		}
		return "deny", why
	}
}

// given lays a case's facts and variables over those that it starts from.
func (r *reader) given(n *yaml.Node, facts map[string]*kind, start values) values {
	for name, value := range r.entries(n) {
		k, declared := facts[name.Value]
		if !declared {
			k, declared = variables[name.Value].kind, variables[name.Value].kind != nil
		}
		switch {
		case !declared:
			r.wrong(name, "%q is no fact or variable; check its spelling", name.Value)
		case value.Tag == "!!null" || k == nil:
			start[name.Value] = errMissing
		default:
			start[name.Value] = r.value(value, k)
		}
	}
	return start
}
