package api

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"

	"example.com/keybridge/verifier/internal/limit"
	"example.com/keybridge/verifier/internal/monitor"
)

func get(handler http.Handler, url string) int {
	reply := httptest.NewRecorder()
	handler.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, url, nil))
	return reply.Code
}

func TestReadinessIsAnsweredToAnAddressThatHasSpentItsRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		writes := 0
		server := &Server{
			Log: slog.New(slog.DiscardHandler), Addresses: limit.NewAddresses(1, nil, nil),
			Readiness: &monitor.Readiness{Write: func(context.Context) error { writes++; return nil }},
		}
		caller, _ := server.Addresses.Enter(httptest.NewRequest(http.MethodGet, "/", nil), false)
		for range 3 {
			caller.Fine()
		}
		handler := server.Handler()
		if status := get(handler, "/healthz"); status != http.StatusTooManyRequests {
			t.Errorf("/healthz, which reads the database each time, got %d", status)
		}
		for range 3 {
			if status := get(handler, "/readyz"); status != http.StatusOK || writes != 1 {
				t.Fatalf("/readyz got %d, after %d writes", status, writes)
			}
		}
	})
}
