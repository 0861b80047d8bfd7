package directory

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/elimity-com/scim"
	"github.com/elimity-com/scim/schema"
)

// wisher stands where the database would, behind the real library.
type wisher struct {
	scim.ResourceHandler
	wish
}

func (w *wisher) Get(*http.Request, string) (scim.Resource, error) {
	return scim.Resource{ID: "1", Attributes: scim.ResourceAttributes{}}, nil
}

func (w *wisher) Replace(r *http.Request, id string, given scim.ResourceAttributes) (scim.Resource, error) {
	w.merge(given)
	return w.Get(r, id)
}

func (w *wisher) Patch(r *http.Request, id string, operations []scim.PatchOperation) (scim.Resource, error) {
	for _, operation := range operations {
		w.patch(operation)
	}
	return w.Get(r, id)
}

// wished returns what a request makes of an active user, and the status of the reply.
func wished(t *testing.T, method, body string) (wish, int) {
	t.Helper()
	allowStrings()
	w := &wisher{wish: wish{active: true}}
	library, err := scim.NewServer(&scim.ServerArgs{ServiceProviderConfig: &scim.ServiceProviderConfig{SupportPatch: true}, ResourceTypes: []scim.ResourceType{{
		Name: "User", Endpoint: "/Users", Schema: schema.CoreUserSchema(), SchemaExtensions: []scim.SchemaExtension{{Schema: schema.ExtensionEnterpriseUser()}}, Handler: w,
	}}})
	if err != nil {
		t.Fatal(err)
	}
	request, reply := httptest.NewRequest(method, "/Users/1", strings.NewReader(body)), httptest.NewRecorder()
	if err := keepOurs(request); err != nil {
		return w.wish, http.StatusRequestEntityTooLarge
	}
	library.ServeHTTP(reply, request)
	return w.wish, reply.Code
}

const patchStart = `{"schemas":["urn:ietf:params:scim:api:messages:2.0:PatchOp"],"Operations":[`

func FuzzRequest(f *testing.F) {
	f.Add(false, `{"userName":"staff-1","active":"False","name":{"givenName":"Test"},"emails":[{"value":"a@example.com","primary":true}],"title":1}`)
	f.Add(true, patchStart+`{"op":"Replace","value":{"active":false,"title":1}},{"op":"add","path":"displayName","value":null}]}`)
	f.Add(true, patchStart+`{"op":"add","path":"emails[type eq \"work\"].value","value":"a@example.com"},{"op":"remove","path":"title"}]}`)
	f.Fuzz(func(t *testing.T, patch bool, body string) {
		method := map[bool]string{false: http.MethodPut, true: http.MethodPatch}[patch]
		got, status := wished(t, method, body)
		if status >= 500 || status >= 400 && got != (wish{active: true}) {
			t.Errorf("status %d, with %+v", status, got)
		}
		trimmed := func(body string) string {
			request := httptest.NewRequest(method, "/", strings.NewReader(body))
			if err := keepOurs(request); err != nil {
				return body
			}
			data, _ := io.ReadAll(request.Body)
			return string(data)
		}
		if once := trimmed(body); trimmed(once) != once || json.Valid([]byte(once)) != json.Valid([]byte(body)) {
			t.Errorf("trimmed to %s, then to %s", once, trimmed(once))
		}
	})
}

func FuzzPatchPath(f *testing.F) {
	f.Add("urn:ietf:params:scim:schemas:extension:enterprise:2.0:User:manager", `"7"`)
	f.Add(`emails[type eq "work" and primary eq true].value`, `"a@example.com"`)
	f.Add("urn:ietf:params:scim:schemas:core:2.0:User:name.formatted", "null")
	f.Add("name", `{"givenName":"Test"}`)
	f.Fuzz(func(t *testing.T, path, value string) {
		var decoded any
		if path == "" || json.Unmarshal([]byte(value), &decoded) != nil {
			return
		}
		operation, _ := json.Marshal(map[string]any{"op": "replace", "path": path, "value": decoded})
		got, status := wished(t, http.MethodPatch, patchStart+string(operation)+`,{"op":"replace","path":"active","value":false}]}`)
		if status >= 500 || got.active != (status >= 400) || got.active && !kept(path) && status != http.StatusRequestEntityTooLarge {
			t.Errorf("a leaver's request got status %d, with %+v", status, got)
		}
	})
}
