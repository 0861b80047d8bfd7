package daemon

import (
	"context"
	"sync"
	"time"

	"example.com/keybridge/protocol"
)

const (
	// overtake is how far a new request may be ahead of the hang-up that came before it.
	overtake = 250 * time.Millisecond
	// windDown is how long a cancelled ceremony may take to free its device.
	windDown = 3 * time.Second
)

// turn lets one ceremony run at a time, so that a touch or a PIN can only be
// for the request that the dialog names.
type turn struct {
	mu     sync.Mutex
	holder *holder
}

type holder struct {
	ending   <-chan struct{}
	released chan struct{}
}

// take refuses while another ceremony is live. It waits for one that is
// already ending, so that "cancel, then try again" works.
func (t *turn) take(ctx context.Context) (release func(), err error) {
	mine := &holder{ending: ctx.Done(), released: make(chan struct{})}
	for {
		other := t.claim(mine)
		if other == nil {
			return func() {
				t.mu.Lock()
				t.holder = nil
				t.mu.Unlock()
				close(mine.released)
			}, nil
		}
		if !other.leaves() {
			return nil, &protocol.Problem{
				Code:   protocol.CodeBusy,
				Detail: "Another request is waiting for the user.",
				Hint:   "Finish or cancel the open Keybridge dialog, then try again.",
			}
		}
	}
}

// claim takes the turn for h, or returns whoever has it.
func (t *turn) claim(h *holder) *holder {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.holder != nil {
		return t.holder
	}
	t.holder = h
	return nil
}

func (h *holder) leaves() bool {
	select {
	case <-h.ending:
	case <-time.After(overtake):
		return false
	}
	select {
	case <-h.released:
		return true
	case <-time.After(windDown):
		return false
	}
}
