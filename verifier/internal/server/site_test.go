package server

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"database/sql"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

const (
	testOrigin = "https://app.example.com"
	testClient = "tax-app"
)

// site is a running verifier, as one client sees it over HTTP.
type site struct {
	*testing.T
	data              Data
	url, key, logFile string
	ahead             *atomic.Int64 // of the system's clock
	still             time.Time     // if set, stands in for the system's clock
	operation         Operation
	stop              func()
}

func newSite(t *testing.T, database string) site {
	s := site{T: t, data: Data{Dir: t.TempDir(), Database: database}, ahead: new(atomic.Int64)}
	s.key = s.newAPIKey(testClient)
	return s.started()
}

func (s site) newAPIKey(client string) string {
	return must(s.inside().Clients.CreateKey(s.Context(), client))
}

// started runs another verifier on the same data.
func (s site) started() site {
	log := must(os.Create(filepath.Join(s.TempDir(), "log")))
	ready, done := make(chan string, 1), make(chan error, 1)
	ctx, cancel := context.WithCancel(context.Background())
	config := Config{
		Data: s.data, Listen: "127.0.0.1:0", Origins: []string{testOrigin, "https://m.app.example.com"},
		Log: slog.New(slog.NewTextHandler(log, nil)), Ready: func(url string) { ready <- url }, iterations: 1000, Operation: s.operation,
	}
	ahead, still := s.ahead, s.still
	go func() {
		defer cancel()
		done <- Serve(ctx, config, func() time.Time { return cmp.Or(still, SystemClock()).Add(time.Duration(ahead.Load())) })
	}()
	select {
	case s.url = <-ready:
	case err := <-done:
		s.Fatal(err)
	}
	s.logFile = log.Name()
	s.stop = sync.OnceFunc(func() {
		http.DefaultClient.CloseIdleConnections()
		cancel()
		if err := <-done; err != nil {
			s.Error(err)
		}
		log.Close()
	})
	s.Cleanup(s.stop)
	return s
}

func (s site) run(name string, test func(site)) {
	s.Run(name, func(t *testing.T) {
		s.T = t
		test(s)
	})
}

// reply is an HTTP response that has been read.
type reply struct {
	t      *testing.T
	status int
	header http.Header
	body   []byte
}

func (s site) send(method, path, media string, body []byte) reply {
	request := must(http.NewRequest(method, s.url+path, bytes.NewReader(body)))
	request.Header.Set("Authorization", "Bearer "+s.key)
	request.Header.Set("Content-Type", media)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		s.Error(err)
		return reply{t: s.T}
	}
	defer response.Body.Close()
	return reply{s.T, response.StatusCode, response.Header, must(io.ReadAll(response.Body))}
}

func (s site) get(path string) reply { return s.send(http.MethodGet, path, "", nil) }

func (s site) post(path string, body any) reply {
	return s.send(http.MethodPost, path, "application/json", must(json.Marshal(body)))
}

func accepted[T any](r reply) (value T) {
	r.t.Helper()
	if r.status/100 != 2 || json.Unmarshal(r.body, &value) != nil {
		r.t.Fatalf("got %d %s", r.status, r.body)
	}
	return value
}

// code returns the reply's error code, after checking the problem's form.
func (r reply) code() protocol.Code {
	r.t.Helper()
	if r.status/100 == 2 {
		return store.OK
	}
	var p protocol.Problem
	if json.Unmarshal(r.body, &p) != nil || r.header.Get("Content-Type") != "application/problem+json" || p.Status != r.status || p.Detail == "" || p.Hint == "" {
		r.t.Errorf("not a whole problem: %d %s", r.status, r.body)
	}
	return p.Code
}

func (r reply) is(code protocol.Code) {
	r.t.Helper()
	if r.code() != code {
		r.t.Errorf("want %s, got %d %s", code, r.status, r.body)
	}
}

func (s site) newUser() protocol.User {
	s.Helper()
	return accepted[protocol.User](s.post("/v1/users", protocol.UserRequest{Username: "preparer-" + rand.Text()}))
}

// registration asks for a key, with an administrator's link if it is a further one.
func (s site) registration(user protocol.User) protocol.BeginRequest {
	request := protocol.BeginRequest{Username: user.Username}
	if s.post("/v1/registrations", request).code() == protocol.CodeStepUpRequired {
		request.Ticket = must(s.inside().Life.Invite(s.Context(), life.Operator, user.ID, "", 0))
	}
	return request
}

func (s site) beginRegistration(user protocol.User) protocol.Registration {
	s.Helper()
	return accepted[protocol.Registration](s.post("/v1/registrations", s.registration(user)))
}

func (s site) beginSignIn(user protocol.User) protocol.Authentication {
	s.Helper()
	return accepted[protocol.Authentication](s.post("/v1/authentications", protocol.BeginRequest{Username: user.Username, Discoverable: user.ID == ""}))
}

func (s site) finishRegistration(id string, r protocol.RegistrationResponse) reply {
	return s.post("/v1/registrations/"+id+"/finish", protocol.FinishRegistrationRequest{Credential: r})
}

func (s site) finishSignIn(id string, r protocol.AuthenticationResponse) reply {
	return s.post("/v1/authentications/"+id+"/finish", protocol.FinishAuthenticationRequest{Credential: r})
}

func (s site) enrol(user protocol.User, key *softKey, spoil ...func(*draft)) reply {
	s.Helper()
	begun := s.beginRegistration(user)
	return s.finishRegistration(begun.ID, key.create(begun.PublicKey, spoil...))
}

func (s site) signIn(user protocol.User, key *softKey, spoil ...func(*draft)) reply {
	s.Helper()
	begun := s.beginSignIn(user)
	return s.finishSignIn(begun.ID, key.get(begun.PublicKey, spoil...))
}

// enrolled returns a new user and that user's key.
func (s site) enrolled() (protocol.User, *softKey) {
	s.Helper()
	user, key := s.newUser(), newKey(protocol.ES256)
	accepted[protocol.RegistrationResult](s.enrol(user, key))
	return user, key
}

func (s site) credentials(user protocol.User) []protocol.EnrolledCredential {
	s.Helper()
	return accepted[protocol.CredentialList](s.get("/v1/users/" + user.ID + "/credentials")).Credentials
}

func (s site) expectCredential(user protocol.User, state protocol.CredentialState, counter uint32) {
	s.Helper()
	if got := s.credentials(user)[0]; got.State != state || got.Counter != counter {
		s.Errorf("the credential is %s at %d, want %s at %d", got.State, got.Counter, state, counter)
	}
}

func (s site) inside() *Services {
	data := must(s.data.Open(s.Context(), SystemClock))
	s.Cleanup(func() { data.Store.Close() })
	return data
}

func (s site) events(limit int) []store.Event {
	return must(s.inside().Store.Events(s.Context(), limit))
}

func (s site) expectLastEvent(action store.Action, outcome protocol.Code, ceremonyID string) {
	s.Helper()
	if got := s.events(1)[0]; got.Action != action || got.Outcome != outcome || got.CeremonyID != ceremonyID || got.ClientID == "" {
		s.Errorf("the last event is %+v, want %s %s", got, action, outcome)
	}
}

// sql changes the database behind the verifier's back.
func (s site) sql(statement string) {
	s.Helper()
	driver, address := "pgx", s.data.Database
	if address == "" {
		driver, address = "sqlite", filepath.Join(s.data.Dir, "verifier.db")+"?_pragma=busy_timeout(15000)"
	}
	db := must(sql.Open(driver, address))
	defer db.Close()
	if _, err := db.Exec(statement); err != nil {
		s.Fatal(err)
	}
}

// race runs n requests at once and counts their outcomes.
func race(n int, request func(i int) reply) map[protocol.Code]int {
	replies, start := make([]reply, n), make(chan struct{})
	var group sync.WaitGroup
	for i := range n {
		group.Go(func() {
			<-start
			replies[i] = request(i)
		})
	}
	close(start)
	group.Wait()
	outcomes := map[protocol.Code]int{}
	for _, r := range replies {
		outcomes[r.code()]++
	}
	return outcomes
}
