package web_test

import (
	"context"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/ceremony"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/server"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/web"
)

const (
	origin   = "https://id.example.com"
	password = "quartz meadow lantern ferry"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A guest is a browser with no script, at pages that are served in memory.
type guest struct {
	*testing.T
	*server.Services
	handler http.Handler
	ahead   *time.Duration
	cookies map[string]string
}

func newGuest(t *testing.T) guest {
	ahead := new(time.Duration)
	now := func() time.Time { return server.SystemClock().Add(*ahead) }
	s := must(server.Data{Dir: t.TempDir()}.Open(t.Context(), now))
	t.Cleanup(func() { s.Store.Close() })
	s.Factors.Iterations, s.Ceremonies.Party = 1000, must(ceremony.NewParty([]string{origin}, ""))
	site := &web.Site{
		Name: "Test", Store: s.Store, Ring: s.Ring, Index: s.Index, Users: s.Users, Settings: s.Settings, Sessions: s.Sessions,
		Life: s.Life, Factors: s.Factors, Ceremonies: s.Ceremonies, Log: slog.New(slog.DiscardHandler), Now: now,
		History: s.History, Policies: s.Policies, Decisions: s.Decisions, Roles: s.Roles, Tags: s.Tags, Federation: s.Federation,
	}
	api := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusTeapot) })
	return guest{t, s, must(site.Mount(context.Background(), api, nil)), ahead, map[string]string{}}
}

func (g guest) otherBrowser() guest { g.cookies = map[string]string{}; return g }

// send takes a form if it is to post, and headers as names and values.
func (g guest) send(path string, form url.Values, headers ...string) *httptest.ResponseRecorder {
	method, body := http.MethodGet, io.Reader(nil)
	if form != nil {
		method, body = http.MethodPost, strings.NewReader(form.Encode())
	}
	r := httptest.NewRequest(method, origin+path, body)
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	for name, value := range g.cookies {
		r.AddCookie(&http.Cookie{Name: name, Value: value})
	}
	w := httptest.NewRecorder()
	g.handler.ServeHTTP(w, r)
	for _, line := range w.Header().Values("Set-Cookie") {
		c := must(http.ParseSetCookie(line))
		if !strings.HasPrefix(c.Name, "__Host-") || !c.Secure || !c.HttpOnly || c.SameSite != http.SameSiteLaxMode || c.Path != "/" || c.Domain != "" || len(line) > 4000 {
			g.Errorf("a weak cookie: %s", line)
		}
		g.cookies[c.Name] = c.Value
	}
	maps.DeleteFunc(g.cookies, func(_, value string) bool { return value == "" })
	return w
}

func (g guest) csrf() string {
	return regexp.MustCompile(`name="csrf" value="([^"]+)"`).FindStringSubmatch(g.send("/enrol", nil).Body.String())[1]
}

// post sends fields, given as names and values, as the pages' own forms do.
func (g guest) post(path string, fields ...string) *httptest.ResponseRecorder {
	form := url.Values{"csrf": {g.csrf()}}
	for i := 0; i < len(fields); i += 2 {
		form.Set(fields[i], fields[i+1])
	}
	return g.send(path, form)
}

// follow returns the page at the end of any redirects.
func (g guest) follow(w *httptest.ResponseRecorder) string {
	for w.Code == http.StatusSeeOther {
		w = g.send(w.Header().Get("Location"), nil)
	}
	return w.Body.String()
}

func (g guest) wantText(w *httptest.ResponseRecorder, text string) {
	g.Helper()
	if page := g.follow(w); !strings.Contains(page, text) {
		g.Fatalf("no %q on:\n%s", text, page)
	}
}

func (g guest) invite(username string) (user protocol.User, ticket string) {
	user = must(g.Users.Create(g.Context(), store.Client{}, protocol.UserRequest{Username: username, Email: "preparer-1@example.com"}))
	return user, must(g.Life.Invite(g.Context(), life.Operator, user.ID, "", 0))
}

// join gives a new user a password, and signs in.
func (g guest) join(username string) protocol.User {
	g.Helper()
	user, ticket := g.invite(username)
	g.post("/enrol/link", "ticket", ticket)
	g.post("/enrol/password", "password", password, "again", password)
	g.wantText(g.post("/signin/password", "username", username, "password", password), "Recent activity")
	return user
}
