package policy

import (
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"go.yaml.in/yaml/v3"

	"example.com/keybridge/protocol"
)

// A Mistake is something wrong with a policy file.
type Mistake struct {
	Line int
	Text string
}

// Mistakes is the error of a file that cannot be used.
type Mistakes []Mistake

func (all Mistakes) Error() string {
	lines := make([]string, len(all))
	for i, m := range all {
		lines[i] = fmt.Sprintf("line %d: %s", m.Line, m.Text)
	}
	return strings.Join(lines, "\n")
}

// reader walks a YAML tree and gathers its mistakes. A nil node is one that is absent.
type reader struct {
	lines    []string
	mistakes Mistakes
}

func (r *reader) wrong(at *yaml.Node, format string, args ...any) {
	r.add(Mistake{at.Line, fmt.Sprintf(format, args...)})
}

func (r *reader) add(m Mistake) {
	if !slices.Contains(r.mistakes, m) {
		r.mistakes = append(r.mistakes, m)
	}
}

var (
	yamlLine  = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)`)
	celString = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'`)
	// lineEnds are all that the parser counts.
	lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\u0085", "\n", "\u2028", "\n", "\u2029", "\n")
)

// document returns the file's one tree.
func (r *reader) document(text string) *yaml.Node {
	text = lineEnds.Replace(strings.TrimPrefix(text, "\ufeff"))
	r.lines = strings.Split(text, "\n")
	var first, second yaml.Node
	stream := yaml.NewDecoder(strings.NewReader(text))
	err := stream.Decode(&first)
	if err == nil {
		if err = stream.Decode(&second); err == nil {
			r.wrong(&second, "a second document begins here; remove the ---")
			return nil
		} else if errors.Is(err, io.EOF) {
			r.plain(&first)
			return first.Content[0]
		}
	}
	if found := yamlLine.FindStringSubmatch(err.Error()); found != nil {
		line, _ := strconv.Atoi(found[1])
		r.add(Mistake{max(1, line), found[2] + `; near here, indent with spaces, and put a condition that has ": " or begins with a quote on its own line after "when: |"`})
	} else {
		r.add(Mistake{1, `the file is empty; begin it with "version: 1"`})
	}
	return nil
}

// plain refuses what YAML would read otherwise than a person does.
func (r *reader) plain(n *yaml.Node) {
	switch {
	// "when: !a && b" is a tag and an anchor to YAML, and would lose its meaning.
	case n.Style&yaml.TaggedStyle != 0, r.beginsWithBang(n), n.Kind == yaml.AliasNode, n.Anchor != "":
		r.wrong(n, `YAML gives a leading !, & or * a meaning of its own; put the value on its own line after "|"`)
	default:
		for _, child := range n.Content {
			r.plain(child)
		}
	}
}

// beginsWithBang looks at the source, since the parser drops a lone "!" without a trace.
func (r *reader) beginsWithBang(n *yaml.Node) bool {
	if n.Line < 1 || n.Line > len(r.lines) {
		return false
	}
	line := r.lines[n.Line-1]
	if !strings.Contains(line, "!") {
		return false
	}
	column := 0
	for _, c := range line {
		if column++; column == n.Column {
			return c == '!'
		}
	}
	return false
}

// entries yields a mapping's names and values.
func (r *reader) entries(n *yaml.Node) iter.Seq2[*yaml.Node, *yaml.Node] {
	return func(yield func(name, value *yaml.Node) bool) {
		if n == nil || n.Tag == "!!null" {
			return
		} else if n.Kind != yaml.MappingNode {
			r.wrong(n, `expected "name: value" lines here`)
			return
		}
		seen := map[string]bool{}
		for pair := range slices.Chunk(n.Content, 2) {
			if seen[pair[0].Value] {
				r.wrong(pair[0], "%q is given twice; remove one", pair[0].Value)
			} else if seen[pair[0].Value] = true; !yield(pair[0], pair[1]) {
				return
			}
		}
	}
}

// fields returns a mapping whose names are fixed. One that ends in "!" is required.
func (r *reader) fields(n *yaml.Node, allowed ...string) map[string]*yaml.Node {
	found := map[string]*yaml.Node{}
	for name, value := range r.entries(n) {
		if found[name.Value] = value; !slices.Contains(allowed, name.Value) && !slices.Contains(allowed, name.Value+"!") {
			r.wrong(name, "%q has no meaning here; use %s", name.Value, strings.ReplaceAll(strings.Join(allowed, ", "), "!", ""))
		}
	}
	for _, name := range allowed {
		if name, required := strings.CutSuffix(name, "!"); required && n != nil && found[name] == nil {
			r.wrong(n, "%q is missing", name)
		}
	}
	return found
}

// items returns a list's. A lone value is a list of one.
func (r *reader) items(n *yaml.Node) []*yaml.Node {
	switch {
	case n == nil || n.Tag == "!!null":
		return nil
	case n.Kind == yaml.SequenceNode:
		return n.Content
	}
	return []*yaml.Node{n}
}

func (r *reader) text(n *yaml.Node) string {
	if n == nil {
		return ""
	} else if n.Kind != yaml.ScalarNode || n.Tag == "!!null" {
		r.wrong(n, "expected one value here")
	}
	return n.Value
}

// Names go into audit events and addresses, and are never confused by case.
var plainName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,63}$`)

func (r *reader) name(n *yaml.Node) string {
	name := r.text(n)
	if n != nil && !plainName.MatchString(name) {
		r.wrong(n, "%q is no name; use up to 64 small letters, digits, dots, hyphens and underscores", name)
	}
	return name
}

func (r *reader) names(n *yaml.Node) (all []string) {
	for _, item := range r.items(n) {
		all = append(all, r.name(item))
	}
	return all
}

// choice returns one of some values, or the first if n is absent.
func (r *reader) choice(n *yaml.Node, choices ...string) string {
	if n == nil {
		return choices[0]
	} else if !slices.Contains(choices, r.text(n)) {
		r.wrong(n, "%q has no meaning here; use %s", n.Value, strings.Join(slices.Sorted(slices.Values(choices)), ", "))
	}
	return n.Value
}

func (r *reader) flag(n *yaml.Node) bool { return n != nil && r.value(n, boolKind) == types.True }

func (r *reader) level(n *yaml.Node, choices ...string) protocol.AAL {
	return protocol.AAL(strings.TrimPrefix(r.choice(n, choices...), "none"))
}

func (r *reader) value(n *yaml.Node, k *kind) (value ref.Val) {
	var ok bool
	switch k {
	case listKind:
		var items []string
		for _, item := range r.items(n) {
			items = append(items, r.text(item))
		}
		value, ok = parseList(items)
	case boolKind:
		value, ok = k.parse(strings.ToLower(r.text(n)))
	default:
		value, ok = k.parse(r.text(n))
	}
	if !ok {
		r.wrong(n, "write %s", k.form)
	}
	return value
}

// condition returns nil for one that is absent or wrong.
func (r *reader) condition(n *yaml.Node, env *cel.Env, context string) *condition {
	if n == nil || env == nil {
		return nil
	}
	// YAML joins other lines, and a comment would then swallow the rest of the condition.
	if n.Style != yaml.LiteralStyle && strings.Contains(celString.ReplaceAllString(n.Value, ""), "//") {
		r.wrong(n, `a // comment needs its condition on the lines after "when: |"`)
	}
	c, mistakes := compile(env, r.text(n))
	for _, m := range mistakes {
		// Only a "|" block keeps its lines.
		if n.Style != yaml.LiteralStyle {
			m.Line = 0
		}
		r.add(Mistake{n.Line + m.Line, context + m.Text})
	}
	return c
}
