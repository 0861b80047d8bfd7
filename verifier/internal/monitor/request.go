// Package monitor tells the operator what a verifier does: request IDs, the log, metrics and readiness.
package monitor

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"net/http"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/limit"
	"example.com/keybridge/verifier/internal/transport"
)

type request struct {
	id    string
	code  protocol.Code
	quiet bool
	// gated is false for what a mux answers itself, such as the redirect of //healthz, which no rate limits.
	gated bool
}

type requestKey struct{}

func requestOf(ctx context.Context) *request {
	if found, ok := ctx.Value(requestKey{}).(*request); ok {
		return found
	}
	return new(request)
}

// Refused notes why a request was refused, if err is a refusal. A gate calls it for every request, and no other is logged.
func Refused(ctx context.Context, err error) {
	noted := requestOf(ctx)
	noted.gated = true
	// A flood must not fill the disk by way of the log.
	noted.code, noted.quiet = protocol.CodeOf(err), noted.quiet || limit.Exceeded(err)
}

// Quiet keeps a routine request out of the log.
func Quiet(ctx context.Context) { requestOf(ctx).quiet = true }

// Watch gives each request an ID, a line in the log and a count. The ID is never the caller's, whose text it would log.
func (m *Metrics) Watch(next http.Handler, log *slog.Logger) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		began, noted, reply := time.Now(), &request{id: rand.Text()[:16]}, &transport.Recorder{ResponseWriter: w}
		w.Header().Set("X-Request-Id", noted.id)
		r = r.WithContext(context.WithValue(r.Context(), requestKey{}, noted))
		next.ServeHTTP(reply, r)
		// The pattern, never the path: a caller can put anything there. For a CONNECT that it redirects, the mux gives the path.
		route, status, took := r.Pattern, cmp.Or(reply.Status, http.StatusOK), time.Since(began)
		if route == "" || r.Method == http.MethodConnect {
			route = "/"
		}
		m.count(route, status, noted.code, took)
		if noted.gated && !noted.quiet {
			log.LogAttrs(r.Context(), slog.LevelInfo, "request", slog.String("route", route), slog.Int("status", status), slog.String("code", string(noted.code)), slog.Duration("took", took))
		}
	})
}
