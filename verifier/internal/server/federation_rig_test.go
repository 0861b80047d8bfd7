package server

import (
	"cmp"
	"html"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/assurance"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/web"
)

const sessionCookie = "__Host-keybridge-session"

// registers adds a partner with fields as names and values, and returns its secret.
func (f firm) registers(name string, kind partner.Kind, fields ...string) string {
	f.Helper()
	return f.saves(partner.New(name, kind), fields...)
}

func (f firm) saves(p *partner.Partner, fields ...string) string {
	f.Helper()
	for pair := range slices.Chunk(fields, 2) {
		field := partner.Fields[slices.IndexFunc(partner.Fields, func(field partner.Field) bool { return field.Name == pair[0] })]
		f.ok(field.Set(p, strings.Split(pair[1], "|")...))
	}
	secret, err := f.in.Partners.Save(f.Context(), "by=test", p)
	f.ok(err)
	return secret
}

func (f firm) partner(name string) *partner.Partner {
	return must(f.in.Partners.Named(f.Context(), name))
}

func (f firm) audited(action store.Action, outcome protocol.Code) {
	f.Helper()
	events := f.events(8)
	if at := slices.IndexFunc(events, func(e store.Event) bool { return e.Action == action }); at < 0 || events[at].Outcome != outcome {
		f.Errorf("want %s %s, got %+v", action, outcome, events)
	}
}

// A visitor is a browser without a script, or a partner's server, at the verifier's origin.
type visitor struct {
	firm
	cookies map[string]string
}

func (f firm) visitor() visitor { return visitor{f, map[string]string{}} }

func (v visitor) do(method, path, body string, headers ...string) reply {
	v.Helper()
	request := must(http.NewRequest(method, v.url+strings.TrimPrefix(path, testOrigin), strings.NewReader(body)))
	request.Host = strings.TrimPrefix(testOrigin, "https://")
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	for name, value := range v.cookies {
		request.AddCookie(&http.Cookie{Name: name, Value: value})
	}
	response := must(http.DefaultTransport.RoundTrip(request)) //nolint:bodyclose // on the next line
	defer response.Body.Close()
	for _, c := range response.Cookies() {
		v.cookies[c.Name] = c.Value
	}
	return reply{v.T, response.StatusCode, response.Header, must(io.ReadAll(response.Body))}
}

// A landing is where a browser stops: at one of our pages, or on its way to a partner.
type landing struct {
	reply
	at *url.URL
	// values are the query and the page's form.
	values url.Values
}

var (
	hiddenInput = regexp.MustCompile(`type="hidden" name="(\w+)" value="([^"]*)"`)
	onwardForm  = regexp.MustCompile(`id="onward" method="post" action="([^"]*)"`)
)

func (v visitor) goes(method, path, body string) landing {
	v.Helper()
	r := v.do(method, path, body)
	to := cmp.Or(r.header.Get("Location"), strings.TrimPrefix(r.header.Get("Refresh"), "0; url="))
	if strings.HasPrefix(to, "/") {
		return v.goes(http.MethodGet, to, "")
	} else if form := onwardForm.FindSubmatch(r.body); form != nil {
		to = html.UnescapeString(string(form[1]))
	}
	l := landing{reply: r, at: must(url.Parse(cmp.Or(to, path)))}
	l.values = l.at.Query()
	for _, input := range hiddenInput.FindAllStringSubmatch(string(r.body), -1) {
		l.values.Set(input[1], html.UnescapeString(input[2]))
	}
	return l
}

func (v visitor) opens(path string) landing { v.Helper(); return v.goes(http.MethodGet, path, "") }

// submits posts a form of the page that it is at.
func (v visitor) submits(l landing, path string) landing {
	v.Helper()
	return v.goes(http.MethodPost, cmp.Or(path, l.at.String()), url.Values{"csrf": l.values["csrf"], "next": l.values["next"]}.Encode())
}

var evidenceAt = map[protocol.AAL]assurance.Evidence{protocol.AAL1: {}, protocol.AAL2: {UserVerified: true}, protocol.AAL3: {Hardware: assurance.Card}}

// signsIn gives the browser a session, or steps its session up.
func (v visitor) signsIn(h keyHolder, level protocol.AAL) visitor {
	v.Helper()
	rules := must(v.in.Settings.Current(v.Context()))
	v.ok(v.in.Store.Write(v.Context(), func(tx *store.Tx) error {
		live, err := v.in.Sessions.Begin(v.Context(), tx, rules, session.Opening{
			ClientID: must(tx.EnsureClient(v.Context(), store.Client{ID: "pages", Name: web.ClientName})).ID, UserID: h.ID, Earlier: v.cookies[sessionCookie], Ceiling: protocol.AAL3,
			Factor: session.Factor{Method: protocol.MethodKey, At: v.in.Tax.Now(), Key: new(evidenceAt[level])},
		})
		v.cookies[sessionCookie] = live.Token
		return err
	}))
	return v
}

// A listener is a partner's server, which records what it is sent.
type listener struct {
	*httptest.Server
	mu    sync.Mutex
	heard []string
}

func (f firm) listener(answer func(w http.ResponseWriter, r *http.Request)) *listener {
	l := new(listener)
	l.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		l.mu.Lock()
		defer l.mu.Unlock()
		l.heard = append(l.heard, strings.Join([]string{r.Method, r.RequestURI, r.Header.Get("Authorization"), string(body)}, " "))
		if answer != nil {
			answer(w, r)
		}
	}))
	f.Cleanup(l.Close)
	return l
}

// delivered waits until the outbox has nothing for partners, and returns what a listener has heard since the last call.
func (f firm) delivered(l *listener) []string {
	f.Helper()
	f.eventually(func() bool { return len(must(f.in.Federation.Examine(f.Context())).Undelivered) == 0 })
	l.mu.Lock()
	defer l.mu.Unlock()
	heard := l.heard
	l.heard = nil
	return heard
}

func (f firm) eventually(holds func() bool) {
	f.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			f.Fatalf("it never happened; undelivered: %+v", must(f.in.Federation.Examine(f.Context())).Undelivered)
		}
	}
}
