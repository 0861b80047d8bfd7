package daemon

import (
	"bufio"
	"context"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/origin"
	"example.com/keybridge/protocol"
)

// listen opens an event stream. Next returns an event's data, or "" at the end.
func (b *bridge) listen(from string) (next func() string) {
	b.t.Helper()
	r := b.request(http.MethodGet, "/v1/events", "")
	r.Header.Set("Origin", from)
	resp, err := (&http.Client{Transport: b.client.Transport, Timeout: 30 * time.Second}).Do(r)
	if err != nil || resp.Header.Get("Content-Type") != "text/event-stream" {
		b.t.Fatal(resp, err)
	}
	b.t.Cleanup(func() { _ = resp.Body.Close() })
	lines := bufio.NewScanner(resp.Body)
	return func() string {
		for lines.Scan() {
			if data, ok := strings.CutPrefix(lines.Text(), "data: "); ok {
				return data
			}
		}
		if lines.Err() != nil {
			b.t.Error(lines.Err())
		}
		return ""
	}
}

func TestEventsTellEverySiteOfPlugsButOnlyTheCallerOfItsPrompts(t *testing.T) {
	card := pinDevice(devices.PINPrompt{}, new([]string))
	b := start(t, &screen{types: []string{"123456"}}, card)
	caller, bystander := b.listen(site), b.listen(otherSite)
	expect := func(want string, streams ...func() string) {
		t.Helper()
		for _, next := range streams {
			if got := next(); got != want {
				t.Fatalf("got %s, want %s", got, want)
			}
		}
	}
	expect(`{"type":"plugged","device":{"id":"piv-1","kind":"piv","virtual":false}}`, caller, bystander)
	b.post(getPath, signIn("")).ok(nil)
	expect(`{"type":"waiting_for_pin"}`, caller)
	card.plug(false)
	expect(`{"type":"unplugged","device":{"id":"piv-1","kind":"piv","virtual":false}}`, caller, bystander)
	card.plug(true)
	expect(`{"type":"plugged","device":{"id":"piv-2","kind":"piv","virtual":false}}`, caller, bystander)

	b.list(otherSite, false)
	expect("", bystander)
}

func TestOneSiteCannotUseUpAnothersStreams(t *testing.T) {
	b := start(t, new(screen))
	for range maxStreams {
		b.listen(site)
	}
	b.get("/v1/events").refused(protocol.CodeThrottled)
	b.listen(otherSite)
}

func TestASiteThatHangsUpAtOnceHearsNothingOfThePrompt(t *testing.T) {
	s, card := &screen{away: true}, pinDevice(devices.PINPrompt{}, new([]string))
	b := start(t, s, card)
	next := b.listen(site)
	next()
	ask := func() (hangUp func()) {
		ctx, cancel := context.WithCancel(t.Context())
		go b.do(b.request(http.MethodPost, getPath, signIn("")).WithContext(ctx))
		eventually(t, "the dialog opens", s.isOpen)
		return func() { cancel(); eventually(t, "the dialog closes", func() bool { return !s.isOpen() }) }
	}
	began := time.Now()
	ask()()
	if time.Since(began) >= timeToSee {
		t.Skip("the machine is too busy to hang up in time")
	}
	began = time.Now()
	defer ask()()
	if got := next(); got != `{"type":"waiting_for_pin"}` || time.Since(began) < timeToSee {
		t.Errorf("heard %s after %v", got, time.Since(began))
	}
}

func TestAStalledStreamLosesEventsAndStallsNothing(t *testing.T) {
	// In the bubble, a send that blocks fails the test at once.
	synctest.Test(t, func(t *testing.T) {
		var s streams
		o := must(origin.Parse(site))
		events, _, err := s.subscribe(o)
		for range cap(events) + 1 {
			s.publish(o, protocol.Event{})
		}
		if err != nil || len(events) != cap(events) {
			t.Errorf("%d events wait: %v", len(events), err)
		}
	})
}
