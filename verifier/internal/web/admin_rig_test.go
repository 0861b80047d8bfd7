package web_test

import (
	"context"
	"crypto/rand"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/assurance"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/server"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/web"
)

// A console is a running verifier, and its data from the inside.
type console struct {
	*server.Services
	t        *testing.T
	url, dir string
}

func (c console) ok(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

func newConsole(t *testing.T, database string) console {
	c, data := console{t: t}, server.Data{Dir: t.TempDir(), Database: database}
	c.dir = data.Dir
	ready, done := make(chan string, 1), make(chan error, 1)
	config := server.Config{Data: data, Listen: "127.0.0.1:0", Origins: []string{"http://localhost"}, Log: slog.New(slog.DiscardHandler), Ready: func(url string) { ready <- url }}
	ctx, stop := context.WithCancel(t.Context())
	go func() { done <- server.Serve(ctx, config, server.SystemClock) }()
	select {
	case c.url = <-ready:
	case err := <-done:
		t.Fatal(err)
	}
	t.Cleanup(func() { stop(); c.ok(<-done) })
	var err error
	c.Services, err = data.Open(t.Context(), server.SystemClock)
	c.ok(err)
	t.Cleanup(func() { c.Store.Close() })
	return c
}

var keyOfLevel = map[protocol.AAL]assurance.Evidence{
	protocol.AAL1: {}, protocol.AAL2: {UserVerified: true}, protocol.AAL3: {UserVerified: true, Hardware: assurance.Card},
}

// A member has one key, and a browser that is signed in with it.
type member struct {
	c                console
	id, key, cookies string
}

func (m member) page() string    { return "/admin/users/" + m.id }
func (m member) keyPage() string { return m.page() + "/authenticators/" + m.key }

func (c console) member(name string, staff bool, level protocol.AAL) member {
	ctx, evidence := c.t.Context(), keyOfLevel[level]
	user, err := c.Users.Create(ctx, store.Client{}, protocol.UserRequest{Username: name})
	c.ok(err)
	if staff {
		c.ok(c.Life.SetStaff(ctx, life.Operator, user.ID, true))
	}
	rules, err := c.Settings.Current(ctx)
	c.ok(err)
	key := store.Credential{ID: uuid.NewString(), WebAuthnID: []byte(rand.Text()), UserID: user.ID, State: protocol.CredentialActive, PublicKey: []byte{0}, CreatedAt: server.SystemClock()}
	key.VerifiesUser, key.Hardware = evidence.UserVerified, string(evidence.Hardware)
	var live session.Session
	c.ok(c.Store.Write(ctx, func(tx *store.Tx) error {
		c.ok(tx.AddCredential(ctx, key, []byte{0}))
		client, err := tx.EnsureClient(ctx, store.Client{ID: uuid.NewString(), Name: web.ClientName})
		c.ok(err)
		factor := session.Factor{ID: key.ID, Method: protocol.MethodKey, At: server.SystemClock(), Key: &evidence}
		live, err = c.Sessions.Begin(ctx, tx, rules, session.Opening{ClientID: client.ID, UserID: user.ID, Factor: factor, Ceiling: protocol.AAL3})
		return err
	}))
	return member{c, user.ID, key.ID, "; __Host-keybridge-session=" + live.Token}
}

type answer struct {
	status         int
	location, body string
}

var csrfField = regexp.MustCompile(`name="csrf" value="([^"]+)"`)

func (m member) send(method, path string, fields ...string) answer {
	m.c.t.Helper()
	form := url.Values{}
	if method == http.MethodPost {
		form.Set("csrf", csrfField.FindStringSubmatch(m.get("/setup").body)[1])
	}
	for i := 0; i < len(fields); i += 2 {
		form.Set(fields[i], fields[i+1])
	}
	request := httptest.NewRequestWithContext(m.c.t.Context(), method, m.c.url+path, strings.NewReader(form.Encode()))
	request.Host, request.RequestURI, request.Close = "localhost", "", true
	request.Header = http.Header{"Cookie": {"__Host-keybridge-browser=test" + m.cookies}, "Content-Type": {"application/x-www-form-urlencoded"}}
	response, err := http.DefaultTransport.RoundTrip(request)
	m.c.ok(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	m.c.ok(err)
	return answer{response.StatusCode, response.Header.Get("Location"), string(body)}
}

func (m member) get(path string) answer { return m.send(http.MethodGet, path) }

func (m member) post(path string, fields ...string) answer {
	return m.send(http.MethodPost, path, fields...)
}

func (c console) events(f store.EventFilter) []store.Entry {
	found, err := c.Store.SearchEvents(c.t.Context(), f)
	c.ok(err)
	return found.Events
}

func (c console) record(n int, e store.Event) {
	e.At = server.SystemClock()
	c.ok(c.Store.Write(c.t.Context(), func(tx *store.Tx) error {
		for range n {
			c.ok(tx.Audit(c.t.Context(), e))
		}
		return nil
	}))
}
