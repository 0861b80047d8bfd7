package api

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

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
			Readiness: &monitor.Readiness{Write: func(context.Context) error { writes++; return nil }, LoadKeys: func() error { return nil }},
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

func TestRequestsThatNoRateLimitsCannotFillTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		server := &Server{Log: slog.New(slog.NewTextHandler(&log, nil))}
		handler := monitor.NewMetrics(nil, nil, time.Now).Watch(server.Handler(), server.Log)
		for minute := 1; minute <= 2; minute++ {
			for range 3 {
				if get(handler, "//healthz")/100 != 3 || get(handler, "/v1/openapi.json")/100 != 4 {
					t.Fatal("want a redirect and a refusal")
				}
			}
			if text := log.String(); strings.Count(text, "\n") != minute || strings.Count(text, "tls_required") != minute {
				t.Fatalf("in minute %d:\n%s", minute, text)
			}
			time.Sleep(time.Minute)
		}
	})
}
