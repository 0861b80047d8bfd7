package outbox

import (
	"context"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"sync"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

const (
	// Asking the database also finds what commands and other verifiers queued.
	pollInterval = 500 * time.Millisecond
	// senders is how many messages one verifier has under way to one destination.
	senders     = 4
	sendTimeout = 30 * time.Second
	// lease outlasts a send by enough for a slow database and unequal clocks.
	lease = 2 * time.Minute
	// stopGrace lets a send finish at a stop, since one cut short may arrive twice.
	stopGrace  = 3 * time.Second
	firstRetry = 2 * time.Second
	lastRetry  = 15 * time.Minute
	// undelivered is the outcome of the audit event for a message given up.
	undelivered protocol.Code = "undelivered"
)

// Worker delivers an outbox's messages, each at least once.
type Worker struct {
	*Outbox
	// Folder takes the mail and text messages for which no service is set.
	Folder string
	// Host is the site's domain, for the default sender and for message IDs.
	Host string
	Log  *slog.Logger
	// Couriers deliver further channels.
	Couriers map[string]Courier

	roots  *x509.CertPool // nil for the system's
	client *http.Client
}

// Run delivers until ctx ends. Each destination has senders of its own, so a
// dead one holds up no other.
func (w *Worker) Run(ctx context.Context) {
	w.client = w.newClient()
	defer w.client.CloseIdleConnections()
	var running sync.WaitGroup
	defer running.Wait()
	slots := map[store.Destination]chan struct{}{}
	for failing := false; ctx.Err() == nil; {
		due, err := w.Store.DueDestinations(ctx, w.Now())
		if err != nil && !failing && ctx.Err() == nil {
			w.Log.Error("the outbox cannot be read", "error", err)
		}
		failing = err != nil
		for _, to := range due {
			if slots[to] == nil {
				slots[to] = make(chan struct{}, senders)
			}
			w.addSender(ctx, &running, slots[to], to)
		}
		select {
		case <-ctx.Done():
		case <-time.After(pollInterval):
		}
	}
}

// addSender starts a sender if a slot is free. It works until nothing is due,
// and calls for another whenever it finds a letter.
func (w *Worker) addSender(ctx context.Context, running *sync.WaitGroup, slots chan struct{}, to store.Destination) {
	select {
	case slots <- struct{}{}:
	default:
		return
	}
	running.Go(func() {
		defer func() { <-slots }()
		// Work that has begun outlives ctx for a moment, to leave no lease behind.
		sending, stopSending := outlive(ctx, stopGrace)
		defer stopSending()
		storing, stopStoring := outlive(sending, stopGrace)
		defer stopStoring()
		for ctx.Err() == nil {
			letter, err := w.claim(storing, to)
			if err == nil {
				w.addSender(ctx, running, slots, to)
				err = w.settle(storing, letter, w.send(sending, letter))
			}
			if err != nil {
				if !errors.Is(err, store.ErrNotFound) {
					w.Log.Error("the outbox cannot be updated", "error", err)
				}
				return
			}
		}
	})
}

// outlive returns a context that ends some time after its parent.
func outlive(parent context.Context, by time.Duration) (context.Context, func()) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	release := context.AfterFunc(parent, func() { time.AfterFunc(by, cancel) })
	return ctx, func() { release(); cancel() }
}

func (w *Worker) claim(ctx context.Context, to store.Destination) (letter store.Letter, err error) {
	err = w.Store.Write(ctx, func(tx *store.Tx) error {
		now := w.Now()
		letter, err = tx.ClaimLetter(ctx, to, now, now.Add(lease))
		return err
	})
	return letter, err
}

func (w *Worker) send(ctx context.Context, letter store.Letter) error {
	if !w.Now().Before(letter.ExpiresAt) {
		return errExpired
	}
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	var m message
	plain, err := w.Ring.Open(sealedField, letter.ID, letter.Sealed)
	if err != nil || json.Unmarshal(plain, &m) != nil || m.Version != version {
		return errUnreadable
	}
	rules, err := w.Settings.Current(ctx)
	if err != nil {
		return Failure("the settings cannot be read")
	}
	switch letter.Channel {
	case mail:
		return w.sendMail(ctx, rules, letter, m)
	case sms:
		return w.sendText(ctx, rules, letter, m)
	case webhook:
		return w.sendWebhook(ctx, letter, m)
	}
	if courier := w.Couriers[letter.Channel]; courier != nil {
		return courier(ctx, w.do, m.To, []byte(m.Body))
	}
	return errUnreadable
}

// settle records how a try went.
func (w *Worker) settle(ctx context.Context, letter store.Letter, result error) error {
	if result == nil {
		return w.Store.Write(ctx, func(tx *store.Tx) error { return tx.RemoveLetter(ctx, letter.ID) })
	}
	log := w.Log.With("channel", letter.Channel, "message", letter.ID, "reason", describe(result))
	if why, final := errors.AsType[hopeless](result); final {
		log.Error("a message was given up", "lastError", letter.LastError)
		event := store.Event{
			At: w.Now(), Action: store.MessageDropped, Outcome: undelivered, ClientID: letter.ClientID,
			Detail: fmt.Sprintf("channel=%s message=%s reason=%s", letter.Channel, letter.ID, why),
		}
		return w.Store.Write(ctx, func(tx *store.Tx) error {
			return errors.Join(tx.RemoveLetter(ctx, letter.ID), tx.Audit(ctx, event))
		})
	}
	if describe(result) != letter.LastError {
		log.Warn("a message was not delivered, and will be tried again")
	}
	letter.LastError = describe(result)
	now := w.Now()
	letter.DueAt = now.Add(min(backOff(letter), letter.ExpiresAt.Sub(now)))
	return w.Store.Write(ctx, func(tx *store.Tx) error { return tx.PostponeLetter(ctx, letter) })
}

// backOff doubles with each try, up to a twentieth of the letter's life so that
// a code is still tried often. Chance spreads out what failed together.
func backOff(letter store.Letter) time.Duration {
	limit := min(lastRetry, max(firstRetry, letter.ExpiresAt.Sub(letter.CreatedAt)/20))
	wait := min(firstRetry<<min(letter.Attempts-1, 20), limit)
	return wait - rand.N(wait/4) //nolint:gosec // no secret rests on it
}
