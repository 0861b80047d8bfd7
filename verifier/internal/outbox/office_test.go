package outbox

import (
	"context"
	"crypto/x509"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/datadir"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/store"
)

const recipient = "preparer-1@example.com"

// office is an outbox on fresh data. Its clock moves only when a test moves it.
type office struct {
	*testing.T
	*Outbox
	at    datadir.Location
	clock *atomic.Int64
	roots *x509.CertPool
}

func newOffice(t *testing.T, database string) office {
	o := office{T: t, at: datadir.Location{Dir: t.TempDir(), Database: database}, clock: new(atomic.Int64), roots: x509.NewCertPool()}
	o.clock.Store(time.Now().UnixMicro())
	return o.reopened()
}

// reopened is another verifier on the same data.
func (o office) reopened() office {
	now := func() time.Time { return time.UnixMicro(o.clock.Load()).UTC() }
	data := must(datadir.Open(o.Context(), o.at, now()))
	o.Cleanup(func() { data.Store.Close() })
	o.Outbox = &Outbox{Store: data.Store, Ring: data.Ring, Now: now, Settings: &settings.Service{Store: data.Store, Ring: data.Ring, Now: now}}
	return o
}

func (o office) pass(d time.Duration) { o.clock.Add(d.Microseconds()) }

func (o office) worker() *Worker {
	log := must(os.OpenFile(filepath.Join(o.at.Dir, "log"), os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600))
	o.Cleanup(func() { log.Close() })
	w := &Worker{Outbox: o.Outbox, Folder: filepath.Join(o.at.Dir, "mail"), Host: "app.example.com", Log: slog.New(slog.NewTextHandler(log, nil)), roots: o.roots}
	w.client = w.newClient()
	return w
}

func (o office) run() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var done sync.WaitGroup
	w := o.worker()
	done.Go(func() { w.Run(ctx) })
	stop = func() { cancel(); done.Wait() }
	o.Cleanup(stop)
	return stop
}

// try makes one try at a letter that is due, and returns why it failed, or "".
func (o office) try() string {
	w := o.worker()
	letter := must(w.claim(o.Context(), must(o.Store.DueDestinations(o.Context(), o.Now()))[0]))
	result := w.send(o.Context(), letter)
	ok(w.settle(o.Context(), letter, result))
	if result == nil {
		return ""
	}
	return describe(result)
}

func (o office) expectTry(want string) {
	o.Helper()
	if got := o.try(); got != want {
		o.Fatalf("the try ended in %q, want %q", got, want)
	}
}

func (o office) set(name, value string) {
	ok(o.Settings.Set(o.Context(), map[string]string{name: value}))
}

func (o office) write(do func(context.Context, *store.Tx) error) {
	ok(o.Store.Write(o.Context(), func(tx *store.Tx) error { return do(o.Context(), tx) }))
}

func (o office) mail(to, subject, body string) {
	o.write(func(ctx context.Context, tx *store.Tx) error { return o.Mail(ctx, tx, to, subject, body, time.Hour) })
}

func (o office) text(body string) {
	o.write(func(ctx context.Context, tx *store.Tx) error { return o.Text(ctx, tx, "+12025550100", body, time.Hour) })
}

// client adds a client whose ID is its name, and returns its webhook's secret.
func (o office) client(name, url string) string {
	o.write(func(ctx context.Context, tx *store.Tx) error {
		_, err := tx.EnsureClient(ctx, store.Client{ID: name, Name: name})
		return err
	})
	if url == "" {
		return ""
	}
	return must(o.SetWebhook(o.Context(), name, url))
}

func (o office) tell(client string, times int) {
	o.write(func(ctx context.Context, tx *store.Tx) error {
		for range times {
			ok(o.Tell(ctx, tx, client, func(id string) any { return protocol.SessionEvent{ID: id, Type: "session.ended"} }))
		}
		return nil
	})
}

func (o office) letters() []store.Letter { return must(o.Store.Letters(o.Context(), 1000)) }

func (o office) files(pattern string) []string {
	return must(filepath.Glob(filepath.Join(o.at.Dir, "mail", pattern)))
}

func (o office) await(what string, done func() bool) {
	o.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			o.Fatalf("never saw %s; the outbox holds %d letters", what, len(o.letters()))
		}
	}
}

func (o office) expectDropped(reason string) {
	o.Helper()
	event := must(o.Store.Events(o.Context(), 1))[0]
	if event.Action != store.MessageDropped || !strings.HasSuffix(event.Detail, "reason="+reason) || len(o.letters()) != 0 {
		o.Errorf("the last event is %+v, and %d letters wait", event, len(o.letters()))
	}
}

func (o office) expectUnsaid(secrets ...string) {
	o.Helper()
	said := string(must(os.ReadFile(filepath.Join(o.at.Dir, "log"))))
	if said == "" {
		o.Error("nothing was logged")
	}
	for _, letter := range o.letters() {
		said += letter.LastError + string(letter.Sealed)
	}
	for _, secret := range secrets {
		if strings.Contains(said, secret) {
			o.Errorf("%q is in %q", secret, said)
		}
	}
}

type request struct {
	header http.Header
	body   string
}

// receiver records requests, and then lets answer reply, if there is one.
func (o office) receiver(answer http.HandlerFunc) (string, chan request) {
	requests := make(chan request, 1000)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		requests <- request{r.Header, string(body)}
		if answer != nil {
			answer(w, r)
		}
	}))
	o.Cleanup(server.Close)
	return server.URL, requests
}

func ok(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	ok(err)
	return value
}
