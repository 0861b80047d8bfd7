package directory

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"

	"example.com/keybridge/internal/wire/nesting"
	"example.com/keybridge/protocol"
)

const coreSchema = "urn:ietf:params:scim:schemas:core:2.0:user"

// bare returns a path in lower case, without the core schema's name.
func bare(path string) string { return strings.TrimPrefix(strings.ToLower(path), coreSchema+":") }

func kept(path string) bool {
	name, _, _ := strings.Cut(strings.Split(bare(path), "[")[0], ".")
	return slices.Contains([]string{"username", "externalid", "active", "displayname", "name", "emails"}, name)
}

// keepOurs drops from a request what the verifier does not keep. The library refuses a whole
// request over one such value, as over Entra ID's manager, and a leaver would stay active.
func keepOurs(r *http.Request) error {
	data, err := io.ReadAll(r.Body)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge || nesting.TooDeep(data) {
		return &protocol.Problem{Code: protocol.CodeTooLarge, Detail: "The body is too large, or nested too deep.", Hint: "Send fewer attributes."}
	}
	var body map[string]any
	if err == nil && json.Unmarshal(data, &body) == nil && body != nil {
		if r.Method != http.MethodPatch {
			keepAttributes(body)
			body["schemas"] = []string{"urn:ietf:params:scim:schemas:core:2.0:User"}
		}
		for name, value := range body {
			if operations, _ := value.([]any); strings.EqualFold(name, "Operations") && len(operations) > 0 {
				if operations = slices.DeleteFunc(operations, idle); len(operations) == 0 {
					r.Method = http.MethodGet // the answer to a change of nothing
				}
				body[name] = operations
			}
		}
		data, _ = json.Marshal(body) // it has just been decoded
	}
	r.Body = io.NopCloser(bytes.NewReader(data))
	return nil
}

func keepAttributes(given map[string]any) {
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if inner, _ := given[name].(map[string]any); strings.EqualFold(name, coreSchema) { // written as an extension's are
			maps.Copy(given, inner)
		}
	}
	maps.DeleteFunc(given, func(name string, value any) bool { return !kept(name) || value == nil })
}

// idle trims an operation, and reports whether nothing is left of it.
func idle(item any) bool {
	operation, _ := item.(map[string]any)
	value, hasValue := operation["value"]
	if path := text(operation["path"]); strings.EqualFold(path, coreSchema) {
		delete(operation, "path")
	} else if path != "" {
		if hasValue && value == nil {
			operation["op"] = "remove"
			delete(operation, "value")
		}
		return !kept(path)
	}
	given, isObject := value.(map[string]any)
	keepAttributes(given)
	return isObject && len(given) == 0
}
