package policy

import (
	"maps"
	"regexp"
	"slices"

	"cel.dev/cel-go/cel"
	"go.yaml.in/yaml/v3"
)

// MaxSize is the limit on a policy file, in bytes.
const MaxSize = 1 << 20

// Parse reads and checks a policy file. Its error is [Mistakes], in order of line.
func Parse(text string) (*Policy, error) {
	if len(text) > MaxSize {
		return nil, Mistakes{{1, "the file is larger than 1 MiB; check that it is the right one"}}
	}
	r, p := new(reader), &Policy{actions: map[string]*Action{}, resources: map[string]*Resource{}}
	if root := r.document(text); r.mistakes == nil {
		file := r.fields(root, "version!", "rules", "actions", "resources", "tests")
		r.choice(file["version"], "1")
		for name, body := range r.entries(file["actions"]) {
			p.actions[r.name(name)] = r.action(name, body, r.items(file["rules"]))
		}
		if len(p.actions) == 0 && len(r.items(file["rules"])) > 0 {
			r.wrong(file["rules"], `these rules apply to every action, and there is none; add "actions"`)
		}
		for name, body := range r.entries(file["resources"]) {
			r.resource(p, name, body)
		}
		for _, body := range r.items(file["tests"]) {
			p.cases = append(p.cases, r.testCase(p, body))
		}
	}
	if r.mistakes != nil {
		slices.SortStableFunc(r.mistakes, func(a, b Mistake) int { return a.Line - b.Line })
		return nil, r.mistakes
	}
	return p, nil
}

var (
	factName = regexp.MustCompile(`^[a-z][a-z0-9_]{0,63}$`)
	// taken are the prefixes of the verifier's variables, and CEL's own identifiers.
	taken = []string{"attributes", "history", "request", "risk", "session", "user", "bool", "bytes", "double", "false", "in", "int", "list", "map", "null", "string", "true", "type", "uint"}
)

func (r *reader) factName(n *yaml.Node) string {
	if !factName.MatchString(r.text(n)) || slices.Contains(taken, n.Value) {
		r.wrong(n, "%q is reserved, or is not made of small letters, digits and underscores; choose another name", n.Value)
	}
	return n.Value
}

// env returns nil if the facts are wrong, so that their conditions add no noise.
func (r *reader) env(at *yaml.Node, facts map[string]*kind) *cel.Env {
	if slices.Contains(slices.Collect(maps.Values(facts)), nil) {
		return nil
	}
	env, err := envWith(facts)
	if err != nil {
		r.wrong(at, "%v", err)
	}
	return env
}

// action checks the shared rules again for each action, whose facts differ.
func (r *reader) action(name, body *yaml.Node, shared []*yaml.Node) *Action {
	a := &Action{Name: name.Value, facts: map[string]*kind{}}
	fields := r.fields(body, "client", "facts", "rules")
	a.client = r.text(fields["client"])
	for fact, kindName := range r.entries(fields["facts"]) {
		a.facts[r.factName(fact)] = kinds[r.choice(kindName, slices.Collect(maps.Keys(kinds))...)]
	}
	env := r.env(name, a.facts)
	var total uint64
	for i, n := range slices.Concat(shared, r.items(fields["rules"])) {
		context := ""
		if i < len(shared) {
			context = "for the action " + a.Name + ": "
		}
		next := r.rule(n, env, context)
		if slices.ContainsFunc(a.rules, func(earlier rule) bool { return earlier.name == next.name }) {
			r.wrong(n, "another rule is named %q; rename one", next.name)
		}
		if a.rules = append(a.rules, next); next.when != nil {
			total, a.UsesScore = total+next.when.cost, a.UsesScore || next.when.usesScore
		}
	}
	if total > maxActionCost {
		r.wrong(name, "these rules together could cost %d, and the limit is %d; take out loops or long lists", total, maxActionCost)
	}
	return a
}

func (r *reader) rule(n *yaml.Node, env *cel.Env, context string) (made rule) {
	fields := r.fields(n, "name!", "when!", "then!", "level", "key", "reason")
	made.name, made.when = r.name(fields["name"]), r.condition(fields["when"], env, context)
	if made.reason = r.text(fields["reason"]); made.reason == "" {
		made.reason = made.name
	}
	made.demand.Key = r.flag(fields["key"])
	made.demand.Hold = r.choice(fields["then"], "step-up", "hold") == "hold"
	if !made.demand.Hold || made.demand.Key || fields["level"] != nil {
		made.demand.Level = r.level(fields["level"], "AAL2", "AAL3")
	}
	// Nothing else reaches AAL3.
	made.demand.Key = made.demand.Key || ranks[made.demand.Level] == 3
	return made
}
