package daemon

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"sync"
	"time"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/origin"
	"example.com/keybridge/protocol"
)

const (
	// maxStreams is per origin, so that one site cannot use up another's.
	maxStreams = 16
	// recheck is how soon a stream ends after its origin or token is withdrawn.
	recheck = 2 * time.Second
)

// streams are the open event streams.
type streams struct {
	mu   sync.Mutex
	open map[chan protocol.Event]origin.Origin
}

func (s *streams) subscribe(o origin.Origin) (events chan protocol.Event, unsubscribe func(), err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	held := 0
	for _, owner := range s.open {
		if owner == o {
			held++
		}
	}
	if held >= maxStreams {
		return nil, nil, throttled{time.Second, "This site has too many event streams open.", "Close some of its tabs, then try again"}
	}
	if s.open == nil {
		s.open = make(map[chan protocol.Event]origin.Origin)
	}
	events = make(chan protocol.Event, 16)
	s.open[events] = o
	return events, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.open, events)
	}, nil
}

// publish tells one origin. A prompt for one site is no news to another.
func (s *streams) publish(o origin.Origin, e protocol.Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for events, owner := range s.open {
		if owner == o {
			select {
			case events <- e:
			default: // a stalled reader must not stall the ceremony
			}
		}
	}
}

func (d *Daemon) events(w http.ResponseWriter, r *http.Request, c *call) error {
	events, unsubscribe, err := d.streams.subscribe(c.origin)
	if err != nil {
		return err
	}
	defer unsubscribe()

	var watcher sync.WaitGroup
	defer watcher.Wait()
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	watcher.Go(func() { d.watchDevices(ctx, events) })

	ticker := time.NewTicker(recheck)
	defer ticker.Stop()
	w.Header().Set("Content-Type", "text/event-stream")
	for err := d.send(w, ": keybridge\n\n"); err == nil; {
		select {
		case <-ctx.Done():
			err = ctx.Err()
		case <-ticker.C:
			_, err = d.admit(r)
		case e := <-events:
			data, _ := json.Marshal(e)
			err = d.send(w, fmt.Sprintf("event: %s\ndata: %s\n\n", e.Type, data))
		}
	}
	return nil // the reply has begun, so there is no problem left to send
}

func (d *Daemon) watchDevices(ctx context.Context, events chan<- protocol.Event) {
	d.config.Devices.Watch(ctx, func(p devices.Present, plugged bool) {
		e := protocol.Event{Type: protocol.EventUnplugged, Device: new(d.anonymous(p))}
		if plugged {
			e.Type = protocol.EventPlugged
		}
		select {
		case events <- e:
		case <-ctx.Done():
		}
	})
}

func (d *Daemon) send(w http.ResponseWriter, text string) error {
	control := http.NewResponseController(w)
	if err := control.SetWriteDeadline(time.Now().Add(d.patience)); err != nil {
		return err
	}
	if _, err := w.Write([]byte(text)); err != nil {
		return err
	}
	if err := control.Flush(); err != nil {
		return err
	}
	return control.SetWriteDeadline(time.Time{})
}
