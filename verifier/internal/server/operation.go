package server

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"sync"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/limit"
	"example.com/keybridge/verifier/internal/monitor"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/transport"
)

// Operation is the part of [Config] that fits a verifier to its load. A zero field has its default.
type Operation struct {
	// MetricsListen is HOST:PORT, or "" for no metrics.
	MetricsListen string
	// Drain is how long to go on serving, not ready, after being told to stop.
	Drain                        time.Duration
	RateLimit, MaxOpenCeremonies int
	UnlimitedAddresses           []string
}

// Addresses checks the limits, and returns those on callers.
func (o Operation) Addresses(proxies transport.Proxies) (*limit.Addresses, error) {
	if o.RateLimit < 0 || o.MaxOpenCeremonies < 0 || o.Drain < 0 {
		return nil, &protocol.Problem{Code: protocol.CodeBadRequest, Detail: "A limit or a time is negative.", Hint: "Correct --rate-limit, --max-open-ceremonies or --drain."}
	}
	unlimited, err := transport.ParseRanges("--unlimited-address", o.UnlimitedAddresses)
	return limit.NewAddresses(cmp.Or(o.RateLimit, limit.DefaultRate), proxies, unlimited), err
}

func (o Operation) openCeremonies(s *Services, now func() time.Time) *limit.Ceremonies {
	return &limit.Ceremonies{
		Max: cmp.Or(o.MaxOpenCeremonies, limit.DefaultCeremonies),
		Count: func(ctx context.Context, clientID string) (int, error) {
			return s.Store.OpenCeremonies(ctx, clientID, now())
		},
	}
}

// readinessOf writes a slip that has expired already.
func readinessOf(s *Services, log *slog.Logger, now func() time.Time) *monitor.Readiness {
	return &monitor.Readiness{Log: log, LoadKeys: s.Ring.Refresh, Write: func(ctx context.Context) error {
		return s.Store.Write(ctx, func(tx *store.Tx) error { return s.Slips.Put(ctx, tx, "readiness", rand.Text(), true, now()) })
	}}
}

// afterDrain returns a context that outlasts ctx by the time that a load balancer needs to notice.
func (o Operation) afterDrain(ctx context.Context, readiness *monitor.Readiness) (context.Context, context.CancelFunc) {
	later, stop := context.WithCancel(context.WithoutCancel(ctx))
	context.AfterFunc(ctx, func() {
		readiness.Drain()
		time.AfterFunc(o.Drain, stop)
	})
	return later, stop
}

func (o Operation) serveMetrics(ctx context.Context, metrics *monitor.Metrics, background *sync.WaitGroup, log *slog.Logger) error {
	if o.MetricsListen == "" {
		return nil
	}
	listener, err := transport.Listen(transport.Options{Address: o.MetricsListen, Metrics: true, Log: log})
	if err != nil {
		return err
	}
	log.Info("serving metrics", "url", listener.URL()+"/metrics")
	background.Go(func() {
		if err := listener.Serve(ctx, metrics.Handler()); err != nil {
			log.Error("metrics are no longer served", "error", err)
		}
	})
	return nil
}
