package policy

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"time"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
)

// The cost of a condition is reckoned for texts and lists of these sizes.
const (
	maxText  = 256
	maxItems = 32
)

// A kind is the type of a fact or variable.
type kind struct {
	cel  *cel.Type
	form string
	// parse reads a scalar, and is nil for a list.
	parse func(text string) (ref.Val, bool)
}

var (
	boolKind = &kind{cel.BoolType, "true or false", func(text string) (ref.Val, bool) {
		return types.Bool(text == "true"), text == "true" || text == "false"
	}}
	intKind = &kind{cel.IntType, "a whole number with no sign", func(text string) (ref.Val, bool) {
		n, err := strconv.ParseInt(text, 10, 64)
		return types.Int(n), err == nil && n >= 0
	}}
	stringKind = &kind{cel.StringType, fmt.Sprintf("text of up to %d bytes", maxText), func(text string) (ref.Val, bool) {
		return types.String(text), len(text) <= maxText
	}}
	timeKind = &kind{cel.TimestampType, "a time like 2027-04-15T23:59:00Z", func(text string) (ref.Val, bool) {
		at, err := time.Parse(time.RFC3339, text)
		return types.Timestamp{Time: at}, err == nil
	}}
	moneyKind = &kind{moneyType, moneyForm, parseMoney}
	listKind  = &kind{cel.ListType(cel.StringType), fmt.Sprintf("a list of up to %d texts of up to %d bytes", maxItems, maxText), nil}

	kinds = map[string]*kind{"bool": boolKind, "int": intKind, "list": listKind, "money": moneyKind, "string": stringKind, "time": timeKind}
)

func parseList(items []string) (ref.Val, bool) {
	return types.NewStringList(types.DefaultTypeAdapter, items),
		len(items) <= maxItems && !slices.ContainsFunc(items, func(item string) bool { return len(item) > maxText })
}

// fromJSON takes a number from its digits, so that no amount passes through a float.
func (k *kind) fromJSON(raw json.RawMessage) (ref.Val, bool) {
	if k == listKind {
		var items []string
		var loose []any
		if raw[0] != '[' || json.Unmarshal(raw, &items) != nil || json.Unmarshal(raw, &loose) != nil || slices.Contains(loose, nil) {
			return nil, false
		}
		return parseList(items)
	}
	// The client acts on the facts as it sent them, and to many languages "false" is true.
	text, quoted := string(raw), raw[0] == '"'
	if quoted && (k == boolKind || json.Unmarshal(raw, &text) != nil) || !quoted && k == stringKind {
		return nil, false
	}
	return k.parse(text)
}

// Facts is a client's description of one action, checked against its declaration.
type Facts map[string]ref.Val

// Facts reads a JSON object. Every fact must be there once and no other, or a
// slip in the client would pass for a harmless value.
func (a *Action) Facts(object json.RawMessage) (Facts, error) {
	wrong := func(detail string) error {
		if len(a.facts) == 0 {
			return badRequest(detail, fmt.Sprintf("The action %s takes no facts.", a.Name))
		}
		return badRequest(detail, fmt.Sprintf(`Send "facts" as an object with exactly these members: %s.`, names(a.facts)))
	}
	facts, members := Facts{}, json.NewDecoder(bytes.NewReader(object))
	if open, _ := members.Token(); len(object) > 0 && open != json.Delim('{') {
		return nil, wrong("The facts are not an object.")
	}
	for members.More() {
		key, _ := members.Token() // after an error it is no name
		name, _ := key.(string)
		var raw json.RawMessage
		k, declared := a.facts[name]
		if !declared || facts[name] != nil || members.Decode(&raw) != nil {
			return nil, wrong("A fact is unknown, or given twice.")
		}
		value, ok := k.fromJSON(raw)
		if !ok {
			return nil, badRequest(fmt.Sprintf("The fact %s has the wrong form.", name), "Send "+k.form+".")
		}
		facts[name] = value
	}
	if len(facts) < len(a.facts) {
		return nil, wrong("A fact is missing.")
	}
	return facts, nil
}
