package load

import (
	"errors"
	mathrand "math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/keybridge/internal/rig/postgres"
	"example.com/keybridge/protocol"
)

// A storm is clients that sign in without pause. Each repeats a request until it has an answer.
type storm struct {
	*crowd
	url      atomic.Value // "" while no verifier runs
	ending   atomic.Bool
	ended    chan struct{}
	failures atomic.Int64

	mu sync.Mutex
	// done were accepted, though for some the reply was lost.
	done []attempt
}

func (c *crowd) storm(p *process) *storm {
	s := &storm{crowd: c, ended: make(chan struct{})}
	s.url.Store(p.url)
	go func() {
		defer close(s.ended)
		c.together(s.signInOnce)
	}()
	c.Cleanup(s.end)
	return s
}

// insist returns the first answer, and whether a try before it failed.
func (s *storm) insist(request func(url string) error) (repeated bool, err error) {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline) && !s.Failed(); time.Sleep(20 * time.Millisecond) {
		if url := s.url.Load().(string); url != "" {
			if err = request(url); protocol.CodeOf(err) != protocol.CodeUnavailable && protocol.CodeOf(err) != protocol.CodeInternal {
				return repeated, err
			}
			repeated = true
			s.failures.Add(1)
		}
	}
	return repeated, errors.Join(errors.New("service did not return"), err)
}

func (s *storm) signInOnce(user int) bool {
	var a attempt
	repeated, err := s.insist(func(url string) (err error) { a, err = s.begin(url, user); return err })
	if err == nil {
		repeated, err = s.insist(func(url string) error { return s.finish(url, a) })
	}
	if err != nil && (!repeated || protocol.CodeOf(err) != protocol.CodeReplayed) {
		s.Error(err)
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.done = append(s.done, a)
	return !s.ending.Load()
}

func (s *storm) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.done)
}

// rages waits until sign-ins succeed, and a random moment more.
func (s *storm) rages() {
	s.Helper()
	before := s.count()
	s.eventually("sign-ins succeed", func() bool { return s.count() > before+clients })
	time.Sleep(mathrand.N(600 * time.Millisecond)) // across the sealer's period
}

func (s *storm) end() {
	s.ending.Store(true)
	<-s.ended
}

// leftNoHarm checks that each sign-in was recorded exactly once, with its counter, and stays spent.
func (s *storm) leftNoHarm(database string) {
	s.end()
	db, highest := s.sql(database), map[int]uint32{}
	recorded := map[string]int{}
	rows := must(db.Query(`SELECT ceremony_id FROM audit_events WHERE action = 'authentication' AND outcome = 'ok'`))
	defer rows.Close()
	for rows.Next() {
		var id string
		must(0, rows.Scan(&id))
		recorded[id]++
	}
	if rows.Err() != nil || len(recorded) != len(s.done) || s.failures.Load() == 0 {
		s.Errorf("%d sign-ins, %d in the log, and %d requests met the fault: %v", len(s.done), len(recorded), s.failures.Load(), rows.Err())
	}
	for i, a := range s.done {
		if highest[a.user] = a.counter; recorded[a.id] != 1 {
			s.Fatalf("sign-in %s is in the log %d times", a.id, recorded[a.id])
		}
		if i%10 == 0 {
			s.is(s.finish(s.url.Load().(string), a), protocol.CodeReplayed)
		}
	}
	for user, counter := range highest {
		if stored := s.credential(user); stored.Counter != counter || stored.State != protocol.CredentialActive {
			s.Fatalf("the counter is %d and %s, want %d", stored.Counter, stored.State, counter)
		}
	}
	s.Logf("%d sign-ins, %d failed requests; %s", len(s.done), s.failures.Load(), s.run("audit", "verify"))
}

func TestSoakAKilledVerifierLosesNothingAndAcceptsNothingTwice(t *testing.T) {
	postgres.OnBothEngines(t, func(t *testing.T, newDatabase func(testing.TB) string) {
		database := newDatabase(t)
		c := newCrowd(t, t.TempDir(), database, 4*clients)
		p := serve(t, c.dir)
		s := c.storm(p)
		for range scaled(2, 50) {
			s.rages()
			s.url.Store("") // its port will be anyone's
			p.kill()
			p = serve(t, c.dir)
			s.url.Store(p.url)
		}
		s.rages()
		s.leftNoHarm(database)
	})
}

func TestSoakServiceReturnsAfterPostgreSQLCrashes(t *testing.T) {
	pg := postgres.Start(t)
	database := pg.Database(t)
	c := newCrowd(t, t.TempDir(), database, 4*clients)
	p := serve(t, c.dir)
	s := c.storm(p)
	for range scaled(1, 10) {
		s.rages()
		pg.Crash()
		c.becomesReady(p, false)
		pg.Resume(t)
		c.becomesReady(p, true)
	}
	s.rages()
	s.leftNoHarm(database)
}
