package seal

import (
	"sync"
	"sync/atomic"
	"time"
)

// Lag is how long a ring may go on sealing with a key that has been replaced.
const Lag = time.Second

// source is where a ring finds the generations that others add.
type source struct {
	loading sync.Mutex
	load    func() (map[uint32][]byte, error)
	last    atomic.Pointer[attempt]
}

type attempt struct {
	at  time.Time
	err error
}

// after returns the last load, or nil if there has been none since t.
func (s *source) after(t time.Time) *attempt {
	if last := s.last.Load(); last != nil && last.at.After(t) {
		return last
	}
	return nil
}

// Follow makes a ring that calls load again when it meets a newer generation,
// and before it seals once [Lag] has passed. Its callers may be inside a
// transaction, so load must not wait for one.
func Follow(load func() (map[uint32][]byte, error)) (*Ring, error) {
	ring := &Ring{source: &source{load: load}}
	return ring, ring.Refresh()
}

// Refresh loads the keys now.
func (r *Ring) Refresh() error { return r.refresh(0) }

// refresh lets callers share a load, since a forged cookie can ask for one.
func (r *Ring) refresh(olderThan time.Duration) error {
	s, since := r.source, time.Now().Add(-olderThan)
	if s == nil {
		return nil
	}
	if shared := s.after(since); shared != nil {
		return shared.err
	}
	s.loading.Lock()
	defer s.loading.Unlock()
	if shared := s.after(since); shared != nil {
		return shared.err
	}
	asked := time.Now()
	keys, err := s.load()
	if err == nil {
		err = r.set(keys)
	} else {
		asked = time.Now() // or callers would queue for one slow failure each
	}
	s.last.Store(&attempt{asked, err})
	return err
}
