package daemon

import (
	"fmt"
	"maps"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"example.com/keybridge/protocol"
)

const (
	maxBody = 64 << 10
	// A caller may send requestBurst requests at once, and then one each requestGap.
	requestBurst, requestGap = 500, 10 * time.Millisecond
	// Any web page can be turned away without end, and must not fill the disk by it.
	logBurst, logGap = 100, time.Second
	// maxOpen is a caller's requests in progress, event streams included.
	maxOpen = 64
	// maxWaiting is the connections on which no admitted request is in progress.
	maxWaiting = 256
	// slowClient is how long a request may take to arrive, or a reply to be taken.
	slowClient = 10 * time.Second
)

// A bucket is a token bucket, kept as the time at which it will be full again.
type bucket struct{ full time.Time }

func (b *bucket) take(now time.Time, burst int, gap time.Duration) bool {
	debt := max(0, b.full.Sub(now)) + gap
	if debt > time.Duration(burst)*gap {
		return false
	}
	b.full = now.Add(debt)
	return true
}

// quotas are per caller, so that one site cannot use up another's.
type quotas struct {
	mu  sync.Mutex
	of  map[string]*quota
	log bucket
}

type quota struct {
	bucket
	open int
}

// begin counts a request against its caller until end is called.
func (q *quotas) begin(c *call, now time.Time) (end func(), err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.of == nil {
		q.of = map[string]*quota{}
	}
	maps.DeleteFunc(q.of, func(_ string, used *quota) bool { return used.open == 0 && used.full.Before(now) })
	caller := c.origin.String() + " " + c.program
	if q.of[caller] == nil {
		q.of[caller] = new(quota)
	}
	used := q.of[caller]
	if used.open >= maxOpen {
		return nil, throttled{time.Second, "This caller has too many requests open.", "Let some finish, then try again"}
	}
	if !used.take(now, requestBurst, requestGap) {
		return nil, throttled{time.Second, "This caller sends too many requests.", "Follow /v1/events instead of polling, and try again"}
	}
	used.open++
	return func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		used.open--
	}, nil
}

// mayLog paces the log's lines about requests that the gate turned away.
func (q *quotas) mayLog(now time.Time) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.log.take(now, logBurst, logGap)
}

// A lobby holds the waiting connections. When it is full the oldest is closed:
// were the newest refused, any user of the machine could shut the owner out.
type lobby struct {
	mu      sync.Mutex
	waiting []net.Conn
}

func (l *lobby) track(conn net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		l.enter(conn)
	case http.StateClosed:
		l.leave(conn)
	}
}

func (l *lobby) enter(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.waiting) == maxWaiting {
		_ = l.waiting[0].Close()
		l.waiting = slices.Delete(l.waiting, 0, 1)
	}
	l.waiting = append(l.waiting, conn)
}

func (l *lobby) leave(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.waiting = slices.DeleteFunc(l.waiting, func(c net.Conn) bool { return c == conn })
}

// throttled tells a caller to wait. The hint is its advice and the wait.
type throttled struct {
	wait           time.Duration
	detail, advice string
}

func (t throttled) seconds() int  { return int((t.wait + time.Second - 1) / time.Second) }
func (t throttled) Error() string { return t.Unwrap().Error() }

func (t throttled) Unwrap() error {
	return &protocol.Problem{Code: protocol.CodeThrottled, Detail: t.detail, Hint: fmt.Sprintf("%s, in %d s or later.", t.advice, t.seconds())}
}
