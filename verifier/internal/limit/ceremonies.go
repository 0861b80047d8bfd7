package limit

import (
	"context"
	"sync"
	"time"

	"example.com/keybridge/protocol"
)

// DefaultCeremonies is how many one client may have open.
const DefaultCeremonies = 500_000

var errCeremonies = &protocol.Problem{Code: protocol.CodeThrottled, Detail: "Too many sign-ins have been begun and not finished.", Hint: "Try again in a few minutes."}

// Ceremonies bounds each client's open ceremonies. It counts what this verifier begins, and
// asks the database only when that could have reached the limit. A nil one limits nothing.
type Ceremonies struct {
	Max   int
	Count func(ctx context.Context, clientID string) (int, error)

	clients sync.Map // of ID to *tally
}

type tally struct {
	sync.Mutex
	atMost  int
	countAt time.Time
	// While one caller counts, the others go by the last count.
	counting, wasFull bool
}

// Admit counts one more, or refuses it.
func (c *Ceremonies) Admit(ctx context.Context, clientID string, now time.Time) error {
	if c == nil {
		return nil
	}
	found, _ := c.clients.LoadOrStore(clientID, &tally{atMost: c.Max})
	t := found.(*tally)
	t.Lock()
	defer t.Unlock()
	if t.atMost >= c.Max && !t.counting && !now.Before(t.countAt) {
		t.counting = true
		t.Unlock()
		began := time.Now()
		open, err := c.Count(ctx, clientID)
		t.Lock()
		if t.counting = false; err != nil {
			return err
		}
		t.atMost, t.wasFull, t.countAt = open, open >= c.Max, now.Add(max(time.Second, 5*time.Since(began)))
	}
	if t.atMost >= c.Max && (!t.counting || t.wasFull) {
		return errCeremonies
	}
	t.atMost++
	return nil
}
