package daemon

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/authdata"
	"example.com/keybridge/internal/dialog"
	"example.com/keybridge/internal/origin"
	"example.com/keybridge/internal/settings"
	"example.com/keybridge/protocol"
)

const (
	site      = "https://app.tax.example.com"
	otherSite = "https://other.example.org"
	serial    = "SERIAL-0042"
)

// device is an authenticator that does what a test tells it to, including
// things that no real back end would.
type device struct {
	kind protocol.Kind
	// ask is how it involves the user. It confirms by default.
	ask func(context.Context, devices.Device, devices.Prompter) error
	// spoil changes its answers.
	spoilCredential func(*devices.Credential)
	spoilAssertion  func(*devices.Assertion)
	empty           bool
	holdsErr        error

	mu       sync.Mutex
	absent   bool
	listErr  error
	creates  []*devices.CreateRequest
	requests []*devices.GetRequest
}

// touchedKey needs no dialog.
func touchedKey() *device {
	return &device{kind: protocol.FIDO, ask: func(context.Context, devices.Device, devices.Prompter) error { return nil }}
}

var credentialID = []byte("credential")

func (d *device) Kind() protocol.Kind { return d.kind }

func (d *device) plug(in bool) { d.mu.Lock(); defer d.mu.Unlock(); d.absent = !in }

func (d *device) used() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return len(d.creates) + len(d.requests)
}

func (d *device) List(context.Context) ([]devices.Device, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.absent || d.listErr != nil {
		return nil, d.listErr
	}
	return []devices.Device{{Path: "/dev/" + serial, Name: string(d.kind) + " " + serial}}, nil
}

var errPanics = errors.New("a bug in the driver")

func (d *device) Holds(context.Context, []devices.Device, *devices.GetRequest) (bool, error) {
	if errors.Is(d.holdsErr, errPanics) {
		panic(d.holdsErr)
	}
	return !d.empty, d.holdsErr
}

func (d *device) involve(ctx context.Context, among []devices.Device, ui devices.Prompter) error {
	if d.ask != nil {
		return d.ask(ctx, among[0], ui)
	}
	return ui.Confirm(ctx, among[0], "")
}

func (d *device) Create(ctx context.Context, among []devices.Device, req *devices.CreateRequest, ui devices.Prompter) (*devices.Credential, error) {
	d.mu.Lock()
	d.creates = append(d.creates, req)
	d.mu.Unlock()
	if err := d.involve(ctx, among, ui); err != nil {
		return nil, err
	}
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	data, err := authdata.Registration(req.RP.ID, authdata.UserPresent, 0, authdata.Credential{ID: credentialID, PublicKey: key.Public()})
	c := &devices.Credential{AuthenticatorData: data, Format: "packed", Statement: map[string]any{"x5c": [][]byte{[]byte("batch certificate")}}}
	if d.spoilCredential != nil {
		d.spoilCredential(c)
	}
	return c, err
}

func (d *device) Get(ctx context.Context, among []devices.Device, req *devices.GetRequest, ui devices.Prompter) (*devices.Assertion, error) {
	d.mu.Lock()
	d.requests = append(d.requests, req)
	d.mu.Unlock()
	if err := d.involve(ctx, among, ui); err != nil {
		return nil, err
	}
	a := &devices.Assertion{CredentialID: credentialID, AuthenticatorData: authdata.Assertion(req.RPID, authdata.UserPresent, 1), Signature: []byte("signature")}
	if d.spoilAssertion != nil {
		d.spoilAssertion(a)
	}
	return a, nil
}

// screen is a dialog that records what it shows.
type screen struct {
	types []string
	picks int
	// answer, when set, ends every dialog. With away, none is answered.
	answer error
	away   bool

	mu    sync.Mutex
	shown []dialog.Message
	open  int
}

func (s *screen) show(ctx context.Context, m dialog.Message) error {
	s.mu.Lock()
	s.shown = append(s.shown, m)
	s.open++
	away := s.away
	s.mu.Unlock()
	defer func() { s.mu.Lock(); s.open--; s.mu.Unlock() }()
	if away {
		<-ctx.Done()
		return context.Cause(ctx)
	}
	return s.answer
}

func (s *screen) comeBack()    { s.mu.Lock(); defer s.mu.Unlock(); s.away = false }
func (s *screen) isOpen() bool { s.mu.Lock(); defer s.mu.Unlock(); return s.open > 0 }

func (s *screen) messages() []dialog.Message {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.shown)
}

func (s *screen) Secret(ctx context.Context, m dialog.Message) ([]byte, error) {
	if err := s.show(ctx, m); err != nil {
		return nil, err
	}
	return []byte(s.types[min(len(s.messages()), len(s.types))-1]), nil
}
func (s *screen) Confirm(ctx context.Context, m dialog.Message) error { return s.show(ctx, m) }
func (s *screen) Notify(ctx context.Context, m dialog.Message) error  { return s.show(ctx, m) }
func (s *screen) Choose(ctx context.Context, m dialog.Message, options []string) (int, error) {
	m.Lines = append(m.Lines, options...)
	return s.picks, s.show(ctx, m)
}

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *logBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}
func (l *logBuffer) String() string { l.mu.Lock(); defer l.mu.Unlock(); return l.text.String() }

type bridge struct {
	*Daemon
	t      *testing.T
	log    *logBuffer
	client *http.Client
	token  string
}

func prepare(t *testing.T, s *screen, authenticators ...devices.Authenticator) *bridge {
	t.Helper()
	b := &bridge{t: t, log: new(logBuffer), client: &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}}
	var err error
	b.Daemon, err = Listen(Config{Home: t.TempDir(), Version: "test", Devices: devices.NewSet(authenticators...), Dialog: s, Log: slog.New(slog.NewTextHandler(b.log, nil))}, 0)
	if err != nil {
		t.Fatal(err)
	}
	b.list(site, true)
	b.list(otherSite, true)
	return b
}

func (b *bridge) serve() *bridge {
	done := make(chan error)
	go func() { done <- b.Serve(b.t.Context()) }()
	b.t.Cleanup(func() {
		if err := <-done; err != nil {
			b.t.Error(err)
		}
	})
	return b
}

func start(t *testing.T, s *screen, authenticators ...devices.Authenticator) *bridge {
	t.Helper()
	return prepare(t, s, authenticators...).serve()
}

func (b *bridge) list(text string, allowed bool) {
	b.t.Helper()
	o, err := origin.Parse(text)
	if err == nil {
		err = settings.Update(b.t.Context(), b.config.Home, func(s *settings.Settings) error {
			if s.Disallow(o); allowed {
				s.Allow(o)
			}
			return nil
		})
	}
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b *bridge) request(method, path, body string) *http.Request {
	r, _ := http.NewRequestWithContext(b.t.Context(), method, b.URL()+path, strings.NewReader(body))
	r.Header.Set("Origin", site)
	r.Header.Set("Authorization", "Bearer "+b.token)
	r.Header.Set("Content-Type", "application/json")
	return r
}

type answer struct {
	t      *testing.T
	status int
	header http.Header
	body   []byte
}

func (b *bridge) do(r *http.Request) answer {
	resp, err := b.client.Do(r)
	if err != nil {
		return answer{t: b.t, body: []byte(err.Error())}
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body)
	return answer{b.t, resp.StatusCode, resp.Header, body}
}

const (
	createPath = "/v1/credentials/create"
	getPath    = "/v1/credentials/get"
)

// Later members replace earlier ones, so extra can override the defaults.
func creation(extra string) string {
	return `{"publicKey":{"challenge":"Y2hhbGxlbmdl","rp":{"name":"Self-Chosen Name"},"user":{"id":"AQ","name":"preparer-1"}` + extra + `}}`
}
func signIn(extra string) string  { return `{"publicKey":{"challenge":"Y2hhbGxlbmdl"` + extra + `}}` }
func on(want, body string) string { return `{"device":"` + want + `",` + body[1:] }

func (b *bridge) post(path, body string) answer { return b.do(b.request(http.MethodPost, path, body)) }
func (b *bridge) get(path string) answer        { return b.do(b.request(http.MethodGet, path, "")) }

func (a answer) ok(into any) {
	a.t.Helper()
	if a.status != http.StatusOK {
		a.t.Fatalf("got %d %s", a.status, a.body)
	}
	if into != nil {
		if err := json.Unmarshal(a.body, into); err != nil {
			a.t.Fatal(err)
		}
	}
}

func (a answer) refused(code protocol.Code) {
	a.t.Helper()
	var p protocol.Problem
	if err := json.Unmarshal(a.body, &p); err != nil || p.Code != code {
		a.t.Fatalf("got %d %s, want %s", a.status, a.body, code)
	}
	if a.status < 400 || p.Status != a.status || p.Hint == "" || p.Name == "" || a.header.Get("Content-Type") != "application/problem+json" {
		a.t.Errorf("not a whole problem: %d %v %s", a.status, a.header, a.body)
	}
}

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !condition(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting until %s", what)
		}
	}
}

func problem(code protocol.Code) error {
	return &protocol.Problem{Code: code, Detail: "It went wrong.", Hint: "Fix it."}
}
