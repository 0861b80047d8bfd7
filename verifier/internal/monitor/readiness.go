package monitor

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"example.com/keybridge/protocol"
)

var (
	errDraining   = &protocol.Problem{Code: protocol.CodeUnavailable, Detail: "This verifier is stopping.", Hint: "Use another."}
	errUnwritable = &protocol.Problem{Code: protocol.CodeUnavailable, Detail: "The database takes no writes.", Hint: "Check that it runs, is no standby, and has room. The verifier recovers by itself."}
	errStaleKeys  = &protocol.Problem{Code: protocol.CodeUnavailable, Detail: "This verifier cannot load the newest data key.", Hint: "See its log. After a rotation, copy the new master key file to it."}
)

// Readiness says whether a verifier should be sent requests.
type Readiness struct {
	// Write commits a change, as every sign-in must. A read would miss a full disk.
	Write func(context.Context) error
	// LoadKeys fails, and logs why, while this verifier could not open what others seal.
	LoadKeys func() error
	Log      *slog.Logger

	draining atomic.Bool
	mu       sync.Mutex
	checked  time.Time
	failure  error
}

// Drain makes it say no from now on.
func (r *Readiness) Drain() { r.draining.Store(true) }

// Check writes once a second at most, since anyone may ask.
func (r *Readiness) Check(ctx context.Context) error {
	if r.draining.Load() {
		return errDraining
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.checked) >= time.Second {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), probeTimeout)
		defer cancel()
		r.failure = nil
		if err := r.Write(ctx); err != nil {
			r.Log.ErrorContext(ctx, "the database takes no writes", "error", err)
			r.failure = errUnwritable
		} else if r.LoadKeys() != nil {
			r.failure = errStaleKeys
		}
		r.checked = time.Now()
	}
	return r.failure
}
