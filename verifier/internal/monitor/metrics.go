package monitor

import (
	"context"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

const probeTimeout = 3 * time.Second

// Metrics are Prometheus's. No label holds a caller's text.
type Metrics struct {
	registry *prometheus.Registry
	requests *prometheus.CounterVec
	seconds  *prometheus.HistogramVec
}

// NewMetrics reads the gauges at each scrape. One that cannot be read is NaN.
func NewMetrics(db *store.Store, ready *Readiness, now func() time.Time) *Metrics {
	m := &Metrics{
		registry: prometheus.NewRegistry(),
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{Name: "keybridge_requests_total", Help: "Requests, with the code of each refusal."}, []string{"route", "status", "code"}),
		seconds: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "keybridge_request_duration_seconds", Help: "Time to answer.", Buckets: []float64{.001, .005, .025, .1, .3, 1, 5},
		}, []string{"route"}),
	}
	m.registry.MustRegister(m.requests, m.seconds, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	gauge := func(name, help string, read func(context.Context) (float64, error)) {
		m.registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 {
			ctx, cancel := context.WithTimeout(context.Background(), probeTimeout)
			defer cancel()
			if value, err := read(ctx); err == nil {
				return value
			}
			return math.NaN()
		}))
	}
	gauge("keybridge_ready", "1 while /readyz answers 200.", func(ctx context.Context) (float64, error) {
		return map[bool]float64{true: 1}[ready.Check(ctx) == nil], nil
	})
	gauge("keybridge_audit_unsealed_seconds", "Age of the oldest event that is not in the chain yet.", func(ctx context.Context) (float64, error) {
		waiting, err := db.Unsealed(ctx, 1)
		if len(waiting) == 0 {
			return 0, err
		}
		return now().Sub(waiting[0].At).Seconds(), nil
	})
	gauge("keybridge_outbox_waiting", "Messages that are not delivered yet.", func(ctx context.Context) (float64, error) {
		backlog, err := db.Backlog(ctx)
		return float64(backlog.Waiting), err
	})
	gauge("keybridge_outbox_failing", "Those of them that have been tried.", func(ctx context.Context) (float64, error) {
		backlog, err := db.Backlog(ctx)
		return float64(backlog.Failing), err
	})
	return m
}

func (m *Metrics) count(route string, status int, code protocol.Code, took time.Duration) {
	m.requests.WithLabelValues(route, strconv.Itoa(status), string(code)).Inc()
	m.seconds.WithLabelValues(route).Observe(took.Seconds())
}

// Handler serves /metrics.
func (m *Metrics) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	return mux
}
