package server

import (
	"net/http"
	"strings"
	"testing"

	"example.com/keybridge/internal/rig/postgres"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

func TestBadRequestsGetAProblemAndSpendNothing(t *testing.T) {
	s := newSite(t, "")
	user, key := s.enrolled()
	begun := s.beginSignIn(user)
	finish := "/v1/authentications/" + begun.ID + "/finish"
	const json = "application/json"
	for _, c := range []struct {
		method, path, media, body string
		status                    int
		code                      protocol.Code
	}{
		{"GET", "/", "", "", 404, protocol.CodeNotFound},
		{"POST", "/v1/users/", json, "{}", 404, protocol.CodeNotFound},
		{"GET", "/v1/users/%00", "", "", 404, protocol.CodeUserUnknown},
		{"GET", "/v1/users/" + begun.ID + "/credentials", "", "", 404, protocol.CodeUserUnknown},
		{"DELETE", finish, "", "", 405, protocol.CodeMethodNotAllowed},
		{"POST", finish, "text/plain", "{}", 415, protocol.CodeNotJSON},
		{"POST", finish, json, `{"x":"` + strings.Repeat("x", 64<<10) + `"}`, 413, protocol.CodeTooLarge},
		{"POST", finish, json, "", 400, protocol.CodeBadRequest},
		{"POST", finish, json, "null", 400, protocol.CodeBadRequest},
		{"POST", finish, json, `{"credential":`, 400, protocol.CodeBadRequest},
		{"POST", finish, json, `{} {}`, 400, protocol.CodeBadRequest},
		{"POST", finish, json, `{"credential":7}`, 400, protocol.CodeBadRequest},
		{"POST", finish, json, `{"credential":{"id":"!"}}`, 400, protocol.CodeBadRequest},
		{"POST", finish, json, `{"x":` + strings.Repeat("[", 60000), 413, protocol.CodeTooLarge},
		{"POST", "/v1/users", json, "{\"username\":\"caf\xe9\"}", 400, protocol.CodeBadRequest},
		{"POST", "/v1/users", json + "; charset=utf-8", "\uFEFF" + `{"username":"preparer-1","later":[1]}`, 201, store.OK},
	} {
		r := s.send(c.method, c.path, c.media, []byte(c.body))
		if r.code() != c.code || r.status != c.status || c.status == http.StatusMethodNotAllowed && r.header.Get("Allow") != "POST" {
			t.Errorf("%s %s %.30q: got %d %s", c.method, c.path, c.body, r.status, r.body)
		}
	}
	s.finishSignIn(begun.ID, key.get(begun.PublicKey)).is(store.OK)
}

func TestEveryV1RouteNeedsALiveKey(t *testing.T) {
	s := newSite(t, "")
	user := s.newUser()
	good := s.key
	revoked := s.newAPIKey(testClient)
	must(s.inside().Clients.Revoke(t.Context(), revoked[:13]))
	for _, s.key = range []string{"", good[:13], good + "x", revoked} {
		for _, path := range []string{"users", "users/search", "registrations", "registrations/1/finish", "authentications", "authentications/1/finish"} {
			s.post("/v1/"+path, struct{}{}).is(protocol.CodeUnauthorized)
		}
		s.get("/v1/users/" + user.ID).is(protocol.CodeUnauthorized)
		s.get("/v1/users/" + user.ID + "/credentials").is(protocol.CodeUnauthorized)
		s.get("/healthz").is(store.OK)
	}
	s.key = good
	s.get("/v1/users/" + user.ID).is(store.OK)
}

func TestHealthFailsWithTheDatabase(t *testing.T) {
	s := newSite(t, "")
	s.sql("DROP TABLE installation")
	s.get("/healthz").is(protocol.CodeUnavailable)
}

func TestNamesAreKeptAsTypedAndFoundHoweverTyped(t *testing.T) {
	postgres.OnBothEngines(t, func(t *testing.T, database func(testing.TB) string) {
		s := newSite(t, database(t))
		search := func(request protocol.UserRequest) []protocol.User {
			return accepted[protocol.UserList](s.post("/v1/users/search", request)).Users
		}
		spellings := map[string][]string{
			"Test Préparer":          {"TEST PRÉPARER", " test  pre\u0301parer\n", "Ｔest\u00a0Préparer"},
			"Straße-1":               {"STRASSE-1"},
			"试验-1":                   {"试验-１"},
			`<b>'); DROP TABLE "x"%`: {`<B>'); drop table "x"%`},
		}
		for name, others := range spellings {
			user := accepted[protocol.User](s.post("/v1/users", protocol.UserRequest{Username: name, Email: "Office@example.com"}))
			if got := accepted[protocol.User](s.get("/v1/users/" + user.ID)); got != user || got.Username != name || got.Email != "Office@example.com" {
				t.Errorf("created %+v, read %+v", user, got)
			}
			for _, other := range others {
				s.post("/v1/users", protocol.UserRequest{Username: other}).is(protocol.CodeUserExists)
				if got := search(protocol.UserRequest{Username: other}); len(got) != 1 || got[0] != user {
					t.Errorf("%q found %v", other, got)
				}
			}
		}
		if got := search(protocol.UserRequest{Email: "office@EXAMPLE.com"}); len(got) != len(spellings) {
			t.Errorf("the shared address found %v", got)
		}
		if got := search(protocol.UserRequest{Username: "Test Preparer"}); got == nil || len(got) != 0 {
			t.Errorf("a different name found %#v", got)
		}
	})
}

func TestUnusableNamesAreRefused(t *testing.T) {
	s := newSite(t, "")
	for _, name := range []string{"", "  ", "a\x00b", "a\nb", "a\u202eb", "a\u200bb", strings.Repeat("a", 255)} {
		s.post("/v1/users", protocol.UserRequest{Username: name}).is(protocol.CodeBadRequest)
	}
	for _, email := range []string{"office", "Office <office@example.com>", "a@example.com\r\nBcc: b@example.com"} {
		s.post("/v1/users", protocol.UserRequest{Username: "preparer-1", Email: email}).is(protocol.CodeBadRequest)
	}
	s.post("/v1/users/search", protocol.UserRequest{}).is(protocol.CodeBadRequest)
	s.post("/v1/users/search", protocol.UserRequest{Username: "a", Email: "a@example.com"}).is(protocol.CodeBadRequest)
}

func TestServiceReturnsAfterPostgreSQLDropsItsConnections(t *testing.T) {
	s := newSite(t, postgres.Start(t).Database(t))
	user, key := s.enrolled()
	s.sql("SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()")
	for range 16 { // each dead connection of a pool may cost one request
		s.get("/healthz")
		s.post("/v1/authentications", protocol.BeginRequest{Username: user.Username})
	}
	s.signIn(user, key).is(store.OK)
}
