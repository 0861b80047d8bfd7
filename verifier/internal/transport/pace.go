package transport

import (
	"sync"
	"time"
)

// Pace keeps a line that strangers can cause at any rate from filling the log.
type Pace struct {
	mu   sync.Mutex
	next time.Time
}

// Due reports true once a minute at most.
func (p *Pace) Due() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	if now.Before(p.next) {
		return false
	}
	p.next = now.Add(time.Minute)
	return true
}
