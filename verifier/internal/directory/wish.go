package directory

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/elimity-com/scim"
	"github.com/elimity-com/scim/optional"

	"example.com/keybridge/protocol"
)

// A wish is the part of a SCIM User that the verifier keeps. The rest is accepted and dropped.
type wish struct {
	protocol.UserRequest
	externalID string
	active     bool
}

func text(value any) string {
	s, _ := value.(string)
	return s
}

// merge takes attributes by name, in a fixed order, since displayName goes before name.
func (w *wish) merge(given map[string]any) {
	for _, last := range []bool{false, true} {
		for name, value := range given {
			if value != nil && strings.EqualFold(name, "displayName") == last {
				w.set(name, value)
			}
		}
	}
}

// set takes nil for a removal.
func (w *wish) set(path string, value any) {
	switch path = bare(path); {
	case path == "username":
		w.Username = text(value)
	case path == "externalid":
		w.externalID = text(value)
	case path == "active" && value != nil:
		w.active = strings.EqualFold(fmt.Sprint(value), "true")
	case path == "displayname", path == "name.formatted":
		w.Name = text(value)
	case path == "name":
		parts, _ := value.(map[string]any)
		w.Name = cmp.Or(text(parts["formatted"]), strings.TrimSpace(text(parts["givenName"])+" "+text(parts["familyName"])))
	case path == "emails", strings.HasPrefix(path, "emails[") && strings.HasSuffix(path, "]"):
		w.Email = primary(value)
	case strings.HasPrefix(path, "emails") && strings.HasSuffix(path, ".value"):
		w.Email = text(value)
	}
}

// primary returns the primary address, or else the first.
func primary(value any) (address string) {
	list, many := value.([]any)
	if !many {
		list = []any{value}
	}
	for _, item := range list {
		if email, _ := item.(map[string]any); address == "" || email["primary"] == true {
			address = text(email["value"])
		}
	}
	return address
}

func (w *wish) patch(operation scim.PatchOperation) {
	if operation.Op == scim.PatchOperationRemove {
		operation.Value = nil
	}
	if operation.Path == nil {
		given, _ := operation.Value.(map[string]any)
		w.merge(given)
		return
	}
	path := operation.Path.AttributePath.AttributeName
	// We keep one address, and show it as the work one.
	if filter := operation.Path.ValueExpression; filter != nil && !strings.Contains(fmt.Sprint(filter), "work") && !strings.Contains(fmt.Sprint(filter), "primary") {
		return
	}
	if sub := cmp.Or(operation.Path.SubAttributeName(), operation.Path.AttributePath.SubAttributeName()); sub != "" {
		path += "." + sub
	}
	w.set(path, operation.Value)
}

func (m member) wish() wish {
	return wish{protocol.UserRequest{Username: m.Username, Email: m.Email, Name: m.Name}, m.link.Name, !m.link.Unwanted}
}

func (m member) resource() scim.Resource {
	r := scim.Resource{ID: m.ID, Meta: scim.Meta{Created: &m.CreatedAt}, Attributes: scim.ResourceAttributes{"userName": m.Username, "active": m.State == protocol.UserActive}}
	if m.link.Name != "" {
		r.ExternalID = optional.NewString(m.link.Name)
	}
	if m.Name != "" {
		r.Attributes["displayName"], r.Attributes["name"] = m.Name, map[string]any{"formatted": m.Name}
	}
	if m.Email != "" {
		r.Attributes["emails"] = []any{map[string]any{"value": m.Email, "type": "work", "primary": true}}
	}
	return r
}
