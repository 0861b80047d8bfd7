package load

import (
	"crypto/ecdsa"
	"crypto/rand"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"example.com/keybridge/internal/rig/postgres"
	"example.com/keybridge/verifier/internal/server"
)

const (
	warmUp   = 2 * time.Second
	measured = 14 * time.Second
	rounds   = 7
)

func ownCPU() time.Duration {
	var used syscall.Rusage
	must(0, syscall.Getrusage(syscall.RUSAGE_SELF, &used))
	return time.Duration(used.Utime.Nano() + used.Stime.Nano())
}

// verification is the CPU that one bare P-256 verification takes now.
func (c *crowd) verification() time.Duration {
	const n = 500
	digest := make([]byte, 32)
	signature := must(ecdsa.SignASN1(rand.Reader, c.key, digest))
	runtime.GC()
	began := ownCPU()
	for range n {
		if !ecdsa.VerifyASN1(&c.key.PublicKey, digest, signature) {
			c.Fatal("the signature does not verify")
		}
	}
	return (ownCPU() - began) / n
}

// rush signs in for a time, and returns how long each took.
func (c *crowd) rush(p *process, lasting time.Duration) (took []time.Duration) {
	var mu sync.Mutex
	end := time.Now().Add(lasting)
	c.together(func(user int) bool {
		began := time.Now()
		if err := c.signIn(p.url, user); err != nil {
			c.Error(err)
			return false
		}
		mu.Lock()
		defer mu.Unlock()
		took = append(took, time.Since(began))
		return time.Now().Before(end)
	})
	return took
}

// measure reports a sign-in's CPU, with its later sealing and sweeping, and returns the sign-ins a second.
func (c *crowd) measure(b *testing.B, databaseCPU func() time.Duration) float64 {
	ctx, p := b.Context(), serve(b, c.dir)
	settle := func() (swept time.Duration) {
		for len(must(c.in.Store.Unsealed(ctx, 1))) > 0 {
			time.Sleep(100 * time.Millisecond)
		}
		c.in.Ceremonies.Now = func() time.Time { return server.SystemClock().Add(time.Hour) }
		began := ownCPU()
		must(0, c.in.Ceremonies.Sweep(ctx))
		return ownCPU() - began
	}
	c.rush(p, warmUp)
	settle()
	ours, theirs := cpu(p.Process.Pid), databaseCPU()
	// By turns, since a virtual machine's speed drifts.
	var took, baselines []time.Duration
	for range rounds {
		baselines, took = append(baselines, c.verification()), append(took, c.rush(p, measured/rounds)...)
	}
	slices.Sort(took)
	slices.Sort(baselines)
	baseline := baselines[rounds/2]
	swept, n := settle(), float64(len(took))
	ours, theirs = cpu(p.Process.Pid)-ours+swept, databaseCPU()-theirs
	for unit, value := range map[string]float64{
		"ns/op": 0, "P256-µs": float64(baseline) / 1e3, "verifier-µs": float64(ours) / n / 1e3, "database-µs": float64(theirs) / n / 1e3,
		"x-P256": float64(ours+theirs) / n / float64(baseline), "sign-ins/s": n / measured.Seconds(), "p99-ms": float64(took[len(took)*99/100]) / 1e6, "peak-MB": p.peakMB(),
	} {
		b.ReportMetric(value, unit)
	}
	if err := p.stop(); err != nil {
		b.Fatalf("%v\n%s", err, must(os.ReadFile(p.log)))
	}
	return n / measured.Seconds()
}

// BenchmarkSignIn runs for a fixed time, so it ignores b.N.
func BenchmarkSignIn(b *testing.B) {
	for _, engine := range []string{"sqlite", "postgres"} {
		var few float64
		for _, size := range []struct {
			name  string
			users int
		}{{"10k", 10_000}, {"1M", 1_000_000}} {
			b.Run(engine+"/"+size.name, func(b *testing.B) {
				database, databaseCPU := "", func() time.Duration { return 0 }
				if engine == "postgres" {
					pg := postgres.Start(b, "shared_buffers=2GB", "max_wal_size=8GB")
					database, databaseCPU = pg.Database(b), func() time.Duration { return cpu(pg.PID()) }
				}
				c := newCrowd(b, b.TempDir(), database, size.users)
				c.rest(database)
				debug.FreeOSMemory()
				if rate := c.measure(b, databaseCPU); size.name == "10k" {
					few = rate
				} else if few > 0 {
					b.ReportMetric(100*rate/few, "%-of-10k")
				}
			})
		}
	}
}
