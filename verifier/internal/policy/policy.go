// Package policy is the one rule engine, for risk, tax filing and roles. A policy
// is a YAML file whose conditions are CEL expressions. Parsing checks their types
// and cost; evaluation reads nothing but its [Input].
//
// A condition that cannot be evaluated never helps the caller: a rule then
// demands what it would, and a role is not granted.
package policy

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"example.com/keybridge/protocol"
)

// Policy is a parsed file. It is safe for concurrent use, and the zero value allows nothing.
type Policy struct {
	actions map[string]*Action
	// resources has a cluster under its own name and under each member's.
	resources map[string]*Resource
	cases     []testCase
}

// An Action is something that a client asks about.
type Action struct {
	Name string
	// UsesScore says that a rule reads the outside score.
	UsesScore bool
	// client is the only one that may ask, or "" for any.
	client string
	facts  map[string]*kind
	rules  []rule
}

// A rule can only add to the demand, so the order of rules never matters.
type rule struct {
	name, reason string
	when         *condition
	demand       Demand
}

// A Demand is what must happen before an action is allowed. It is stored.
type Demand struct {
	// Level is what a step-up must reach, or "" for no step-up.
	Level protocol.AAL `json:"level,omitempty"`
	Key   bool         `json:"key,omitempty"`
	Hold  bool         `json:"hold,omitempty"`
}

// Outcome returns what comes first of the demand.
func (d Demand) Outcome() protocol.Outcome {
	switch {
	case d.Hold:
		return protocol.Hold
	case d.Level != "":
		return protocol.StepUp
	}
	return protocol.Allow
}

// A Verdict is the sum of the rules that matched.
type Verdict struct {
	Demand
	Reasons []protocol.Reason
}

// Action returns an action that the policy declares for a client. Any other is refused.
func (p *Policy) Action(client, name string) (*Action, error) {
	if a, ok := p.actions[name]; ok && (a.client == "" || a.client == client) {
		return a, nil
	}
	return nil, badRequest("The policy gives this client no such action.", "The operator declares actions in a policy file; `policy show` prints the one in force.")
}

// Decide applies every rule of the action.
func (a *Action) Decide(in Input, facts Facts) Verdict {
	values := in.values()
	maps.Copy(values, facts)
	return a.decide(values)
}

func (a *Action) decide(values values) (v Verdict) {
	v.Reasons = []protocol.Reason{}
	for _, r := range a.rules {
		matched, err := r.when.holds(values)
		if !matched && err == nil {
			continue
		}
		v.Level, v.Key, v.Hold = max(v.Level, r.demand.Level), v.Key || r.demand.Key, v.Hold || r.demand.Hold
		v.Reasons = append(v.Reasons, protocol.Reason{Rule: r.name, Text: r.reason, Assumed: err != nil})
	}
	return v
}

// HighestLevel returns the most that any rule or role demands.
func (p *Policy) HighestLevel() (level protocol.AAL) {
	for _, a := range p.actions {
		for _, r := range a.rules {
			level = max(level, r.demand.Level)
		}
	}
	for _, r := range p.resources {
		for _, role := range r.Roles {
			level = max(level, role.Level)
		}
	}
	return level
}

// UsesScore reports whether any action does.
func (p *Policy) UsesScore() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(p.actions)), func(a *Action) bool { return a.UsesScore })
}

// String counts what the policy holds.
func (p *Policy) String() string {
	rules, roles := 0, 0
	for _, a := range p.actions {
		rules += len(a.rules)
	}
	for _, r := range p.Resources() {
		roles += len(r.Roles)
	}
	return fmt.Sprintf("actions: %d, rules: %d, resources: %d, roles: %d, tests: %d", len(p.actions), rules, len(p.Resources()), roles, len(p.cases))
}

func names[T any](m map[string]T) string { return strings.Join(slices.Sorted(maps.Keys(m)), ", ") }

func badRequest(detail, hint string) error {
	return &protocol.Problem{Code: protocol.CodeBadRequest, Detail: detail, Hint: hint}
}
