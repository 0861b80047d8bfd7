package audit

import (
	"fmt"
	"reflect"
	"slices"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

var since, until = noon.Add(3 * time.Hour), noon.Add(15 * time.Hour)

// mixed writes events and returns them newest first. Three share each time, and the last third stay unsealed.
func (w *world) mixed() (events []store.Event) {
	db, ctx := w.log.store, w.Context()
	for i := range 36 {
		e := store.Event{
			At: noon.Add(time.Duration(i/3) * 90 * time.Minute), Detail: fmt.Sprint(i), UserID: []string{"a", "b", "a", "", "c"}[i%5],
			Action: []store.Action{store.Authentication, store.Registration}[i%2], Outcome: []protocol.Code{store.OK, "expired", "wrong"}[i%3],
		}
		events = append(events, e)
		w.ok(db.Write(ctx, func(tx *store.Tx) error { return tx.Audit(ctx, e) }))
		if i == 10 || i == 22 {
			w.seal()
		}
	}
	slices.Reverse(events)
	return events
}

func search(w *world) {
	db, ctx, events := w.log.store, w.Context(), w.mixed()
	for f, keep := range map[store.EventFilter]func(store.Event) bool{
		{}:                           func(store.Event) bool { return true },
		{UserID: "a"}:                func(e store.Event) bool { return e.UserID == "a" },
		{UserID: "' OR ''='"}:        func(store.Event) bool { return false },
		{Action: store.Registration}: func(e store.Event) bool { return e.Action == store.Registration },
		{Outcome: "wrong"}:           func(e store.Event) bool { return e.Outcome == "wrong" },
		{Failed: true}:               func(e store.Event) bool { return e.Outcome != store.OK },
		{Since: since, Until: until}: func(e store.Event) bool { return !e.At.Before(since) && e.At.Before(until) },
		{UserID: "a", Action: store.Authentication, Outcome: store.OK}: func(e store.Event) bool {
			return e.UserID == "a" && e.Action == store.Authentication && e.Outcome == store.OK
		},
	} {
		var got []store.Event
		for f.Limit = 4; len(got) <= len(events); {
			page := must(db.SearchEvents(ctx, f))
			for _, e := range page.Events {
				got = append(got, e.Event)
			}
			if f.Cursor = page.Next; f.Cursor == "" {
				break
			}
		}
		if want := slices.DeleteFunc(slices.Clone(events), func(e store.Event) bool { return !keep(e) }); !slices.Equal(got, want) {
			w.Errorf("%+v:\ngot  %v\nwant %v", f, got, want)
		}
	}
	_, err := db.SearchEvents(ctx, store.EventFilter{Cursor: "nonsense"})
	w.refuses("not a page", err)
}

func counting(w *world) {
	db, ctx, events := w.log.store, w.Context(), w.mixed()
	for range 2 {
		for span, width := range map[store.Span]time.Duration{store.Hourly: time.Hour, store.Daily: day} {
			got, want := map[store.EventCount]int64{}, map[store.EventCount]int64{}
			for _, e := range events {
				if start := e.At.Truncate(width); start.Add(width).After(since) && start.Before(until) {
					want[store.EventCount{Start: start, Action: e.Action, Outcome: e.Outcome}]++
				}
			}
			for _, c := range must(db.CountEvents(ctx, span, since, until)) {
				got[store.EventCount{Start: c.Start, Action: c.Action, Outcome: c.Outcome}] = c.Count
			}
			if !reflect.DeepEqual(got, want) {
				w.Errorf("by %v:\ngot  %v\nwant %v", width, got, want)
			}
		}
		if got := must(db.MostFailures(ctx, noon, noon.Add(day), 3)); !slices.Equal(got[:2], []store.UserFailures{{UserID: "a", Count: 10}, {UserID: "b", Count: 5}}) {
			w.Errorf("most failures: %v", got)
		}
		w.seal()
	}
}
