package server

import (
	"bytes"
	"net/http"
	"strings"
	"testing"

	"example.com/keybridge/internal/rig/apidoc"
	"example.com/keybridge/protocol"
)

func TestRepliesMatchTheOpenAPIDocument(t *testing.T) {
	s := newSite(t, "")
	stranger := s
	stranger.key = ""
	served := stranger.get("/v1/openapi.json")
	document := apidoc.Load(t, served.body)
	check := func(route string, r reply) reply {
		t.Helper()
		method, path, _ := strings.Cut(route, " ")
		if err := document.CheckReply(method, path, r.status, r.header, r.body); err != nil {
			t.Errorf("%s: %v", route, err)
		}
		return r
	}
	post := func(path string, body any) reply { return check("POST "+path, s.post(path, body)) }

	user, key := accepted[protocol.User](post("/v1/users", protocol.UserRequest{Username: "preparer-1"})), newKey(protocol.ES256)
	post("/v1/users/search", protocol.UserRequest{Username: "nobody"})
	post("/v1/users", protocol.UserRequest{Username: "preparer-1"}).is(protocol.CodeUserExists)
	enrolment := accepted[protocol.Registration](post("/v1/registrations", protocol.BeginRequest{Username: user.Username}))
	check("POST /v1/registrations/1/finish", s.finishRegistration(enrolment.ID, key.create(enrolment.PublicKey)))
	in := accepted[protocol.Authentication](post("/v1/authentications", protocol.BeginRequest{Username: user.Username}))
	result := check("POST /v1/authentications/1/finish", s.finishSignIn(in.ID, key.get(in.PublicKey)))
	signing := accepted[protocol.Authentication](post("/v1/signatures", returnOf(user)))
	check("POST /v1/signatures/1/finish", s.finishSignature(signing, key, shows(signing)))
	for _, path := range []string{
		"/.well-known/jwks.json", "/.well-known/keybridge", "/healthz", "/readyz", "/v1/openapi.json",
		"/v1/users/" + user.ID, "/v1/users/" + user.ID + "/credentials", "/v1/signatures/" + signing.ID,
		"/v1/users/" + user.ID + "/authenticators", "/v1/users/" + user.ID + "/sessions",
	} {
		accepted[any](check("GET "+path, s.get(path)))
	}

	tokenless := bytes.Replace(result.body, []byte(`"token"`), []byte(`"other"`), 1)
	if document.CheckReply(http.MethodPost, "/v1/authentications/1/finish", result.status, result.header, tokenless) == nil {
		t.Error("the document allows a result without a token")
	}
	type operation struct{ Security []any }
	for path, methods := range accepted[struct {
		Paths map[string]map[string]operation
	}](served).Paths {
		for method, op := range methods {
			if guarded := stranger.send(strings.ToUpper(method), path, "", nil).status == http.StatusUnauthorized; guarded != (op.Security != nil) {
				t.Errorf("the document is wrong about the key for %s %s", method, path)
			}
		}
	}
}
