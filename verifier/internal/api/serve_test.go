package api

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"

	"example.com/keybridge/internal/rig"
)

func TestPanicBecomesAProblemThatHidesItsCause(t *testing.T) {
	var log strings.Builder
	server := &Server{Log: slog.New(slog.NewTextHandler(&log, nil))}
	crash := typed[noBody, health](func(context.Context, call, noBody) (health, error) { panic("the cause") })
	reply := httptest.NewRecorder()
	server.handler([]route{{"GET /crash", probes, http.StatusOK, crash, ""}}).ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "/crash", nil))
	body := reply.Body.String()
	if reply.Code != http.StatusInternalServerError || !strings.Contains(body, `"code":"internal"`) || strings.Contains(body, "panic") || !strings.Contains(log.String(), "panic: the cause") {
		t.Errorf("got %d %s, logged %s", reply.Code, body, &log)
	}
}

func TestOnlyTheProbesAnswerInTheClear(t *testing.T) {
	server := &Server{Log: slog.New(slog.DiscardHandler)}
	for _, route := range server.routes() {
		method, path, _ := strings.Cut(route.pattern, " ")
		reply := httptest.NewRecorder()
		server.Handler().ServeHTTP(reply, httptest.NewRequest(method, path, nil)) // its peer is not on loopback
		if refused := strings.Contains(reply.Body.String(), "tls_required"); refused == (path == "/healthz" || path == "/readyz") {
			t.Errorf("%s: %s", route.pattern, reply.Body)
		}
	}
}

func TestRoutesAreSortedAndDocumented(t *testing.T) {
	doc, err := os.ReadFile(rig.Path("docs", "verifier-api.md"))
	if err != nil {
		t.Fatal(err)
	}
	for _, table := range new(Server).tables() {
		var paths []string
		for _, route := range table {
			paths = append(paths, strings.Fields(route.pattern)[1])
			if !strings.Contains(string(doc), "`"+route.pattern+"`") {
				t.Errorf("%s is not documented", route.pattern)
			}
		}
		if !slices.IsSorted(paths) {
			t.Errorf("not sorted: %v", paths)
		}
	}
}

func TestHangingUpDoesNotStopTheWork(t *testing.T) {
	gone, hangUp := context.WithCancel(t.Context())
	hangUp()
	work := typed[noBody, health](func(ctx context.Context, _ call, _ noBody) (health, error) { return health{}, ctx.Err() })
	if _, err := new(Server).answer(route{access: probes, handler: work}, httptest.NewRequestWithContext(gone, http.MethodGet, "/", nil)); err != nil {
		t.Errorf("a clone could undo its suspension: %v", err)
	}
}
