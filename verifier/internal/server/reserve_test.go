package server

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"

	"example.com/keybridge/verifier/internal/api"
)

func TestTheReserveIsForKeysThatHaveWorkedAndForProbes(t *testing.T) {
	s, log := site{T: t, data: Data{Dir: t.TempDir()}}, slog.New(slog.DiscardHandler)
	in := s.inside()
	key := must(in.Clients.CreateKey(t.Context(), testClient))
	must(in.Clients.Authenticate(t.Context(), key))
	addresses := must(Operation{UnlimitedAddresses: []string{"192.0.2.1"}}.Addresses(nil)) // httptest's peer
	for err := error(nil); err == nil; {
		_, err = addresses.Enter(httptest.NewRequest(http.MethodGet, "/", nil), false)
	}
	handler := (&api.Server{Clients: in.Clients, Users: in.Users, Addresses: addresses, Readiness: readinessOf(in, log, SystemClock), Log: log}).Handler()
	for _, c := range []struct {
		path, key string
		want      int
	}{
		{"/v1/users/nobody", key, http.StatusNotFound},
		{"/v1/users/nobody", "another", http.StatusTooManyRequests},
		{"/v1/openapi.json", key, http.StatusTooManyRequests},
		{"/healthz", "", http.StatusOK},
		{"/readyz", "", http.StatusOK},
	} {
		request, reply := httptest.NewRequest(http.MethodGet, testOrigin+c.path, nil), httptest.NewRecorder()
		request.Header.Set("Authorization", "Bearer "+c.key)
		if handler.ServeHTTP(reply, request); reply.Code != c.want {
			t.Errorf("%s: want %d, got %d %s", c.path, c.want, reply.Code, reply.Body)
		}
	}
}
