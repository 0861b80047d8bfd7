package factor

import (
	"context"
	"encoding/json"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/account"
	"example.com/keybridge/verifier/internal/assurance"
	"example.com/keybridge/verifier/internal/datadir"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/outbox"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/store"
)

const (
	good  = "Walnut 7 lanterns, drifting"
	other = "Pewter 9 otters, humming"
	short = "vk2mwq8z"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// world is one verifier with a stopped clock and one user, whose password is good.
type world struct {
	*testing.T
	*Service
	ctx    context.Context
	where  datadir.Location
	clock  *atomic.Int64
	client store.Client
	user   protocol.User
}

func newWorld(t *testing.T, database string, changes ...string) world {
	w := world{T: t, ctx: t.Context(), where: datadir.Location{Dir: t.TempDir(), Database: database}, clock: new(atomic.Int64)}
	w.clock.Store(time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC).UnixNano())
	w = w.another()
	w.client = w.newClient("tax-app")
	w.set("customers.checks=false") // package server tests those, with the history that they need
	w.set(changes...)
	return w.withUser("preparer-1", good)
}

// another opens a further verifier on the same data.
func (w world) another() world {
	now := func() time.Time { return time.Unix(0, w.clock.Load()).UTC() }
	d := must(datadir.Open(w.ctx, w.where, now()))
	w.Cleanup(func() { d.Store.Close() })
	rules := &settings.Service{Store: d.Store, Ring: d.Ring, Now: now}
	out := &outbox.Outbox{Store: d.Store, Ring: d.Ring, Settings: rules, Now: now}
	w.Service = &Service{Store: d.Store, Ring: d.Ring, Index: d.Index, Now: now, Iterations: 1000, Life: &life.Service{
		Store: d.Store, Ring: d.Ring, Settings: rules, Outbox: out, Now: now,
		Users:    &account.Users{Store: d.Store, Ring: d.Ring, Index: d.Index, Now: now},
		Sessions: &session.Service{Store: d.Store, Settings: rules, Outbox: out, Now: now},
	}}
	return w
}

func (w world) newClient(name string) store.Client {
	clients := &account.Clients{Store: w.Store, Now: w.Now}
	return must(clients.Authenticate(w.ctx, must(clients.CreateKey(w.ctx, name))))
}

func (w world) withUser(name, password string) world {
	w.Helper()
	w.user = must(w.Life.Users.Create(w.ctx, w.client, protocol.UserRequest{Username: name, Email: name + "@example.com"}))
	if password != "" {
		w.ok(w.SetPassword(w.ctx, w.user.ID, w.link(), password))
	}
	return w
}

func (w world) set(changes ...string) {
	for _, change := range changes {
		name, value, _ := strings.Cut(change, "=")
		w.ok(w.Life.Settings.Set(w.ctx, map[string]string{name: value}))
	}
}

func (w world) pass(d time.Duration) { w.clock.Add(int64(d)) }

func (w world) ok(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w world) refused(err error, code protocol.Code) {
	w.Helper()
	if protocol.CodeOf(err) != code {
		w.Fatalf("want %s, got %q: %v", code, protocol.CodeOf(err), err)
	}
}

func failure[T any](_ T, err error) error { return err }

// link is an administrator's, which admits anything.
func (w world) link() life.Grant {
	return life.Grant{Ticket: life.TicketHash(must(w.Life.Invite(w.ctx, life.Operator, w.user.ID, "", 0)))}
}

func (w world) as(token string) life.Grant {
	return life.Grant{By: life.As(must(w.Life.Sessions.Resume(w.ctx, w.client.ID, token)))}
}

func (w world) password(password string) (protocol.FactorResult, error) {
	return w.Frankly().SignIn(w.ctx, w.client, protocol.PasswordSignIn{Username: w.user.Username, Password: password})
}

func (w world) session() string { return must(w.password(good)).Session.Token }

func (w world) code(token string, method protocol.Method, code string) (protocol.FactorResult, error) {
	return w.SignInCode(w.ctx, w.client, protocol.CodeRequest{Session: token, Method: method, Code: code})
}

func (w world) next(pending, token, password string) (protocol.FactorResult, error) {
	return w.Continue(w.ctx, w.client, protocol.PasswordContinuation{Pending: pending, Session: token, NewPassword: password})
}

func (w world) status() protocol.FactorStatus { return must(w.Status(w.ctx, w.user.ID)) }

// addKey stores a touch-only key. The server's tests use one that signs.
func (w world) addKey() (id string) {
	id = uuid.NewString()
	key := store.Credential{ID: id, WebAuthnID: []byte(id), UserID: w.user.ID, State: protocol.CredentialActive, PublicKey: []byte{1}, CreatedAt: w.Now()}
	w.ok(w.Store.Write(w.ctx, func(tx *store.Tx) error { return tx.AddCredential(w.ctx, key, []byte{1}) }))
	return id
}

func (w world) keySession(id string, verified bool) (live session.Session) {
	rules := must(w.Life.Settings.Current(w.ctx))
	w.ok(w.Store.Write(w.ctx, func(tx *store.Tx) (err error) {
		key := session.Factor{ID: id, Method: protocol.MethodKey, At: w.Now(), Key: &assurance.Evidence{UserVerified: verified}}
		live, err = w.Life.Sessions.Begin(w.ctx, tx, rules, session.Opening{ClientID: w.client.ID, UserID: w.user.ID, Factor: key, Ceiling: protocol.AAL3})
		return err
	}))
	return live
}

func (w world) apply(method protocol.Method, e life.Event) {
	w.ok(w.Life.Apply(w.ctx, life.Operator, w.user.ID, must(w.Store.Factor(w.ctx, w.user.ID, method)).ID, e))
}

// inbox empties the outbox, and returns each message as "channel to body".
func (w world) inbox() string {
	var all strings.Builder
	for _, letter := range must(w.Store.Letters(w.ctx, 1000)) {
		var m struct{ To, Body string }
		w.ok(json.Unmarshal(must(w.Ring.Open("outbox.message", letter.ID, letter.Sealed)), &m))
		all.WriteString(letter.Channel + " " + m.To + " " + m.Body + "\n")
		w.ok(w.Store.Write(w.ctx, func(tx *store.Tx) error { return tx.RemoveLetter(w.ctx, letter.ID) }))
	}
	return all.String()
}

func (w world) sentTo(to string) string {
	w.Helper()
	found := regexp.MustCompile(regexp.QuoteMeta(to)+` (\d{8}) is your code`).FindAllStringSubmatch(w.inbox(), -1)
	if len(found) != 1 {
		w.Fatalf("%d codes went to %s", len(found), to)
	}
	return found[0][1]
}

func (w world) audited(action store.Action, outcome protocol.Code) (count int) {
	for _, e := range must(w.Store.Events(w.ctx, 1000)) {
		if e.Action == action && e.Outcome == outcome && e.UserID == w.user.ID {
			count++
		}
	}
	return count
}

// race runs n tries at once and counts their outcomes.
func race(n int, try func(i int) error) map[protocol.Code]int {
	errs, start := make([]error, n), make(chan struct{})
	var group sync.WaitGroup
	for i := range n {
		group.Go(func() { <-start; errs[i] = try(i) })
	}
	close(start)
	group.Wait()
	outcomes := map[protocol.Code]int{}
	for _, err := range errs {
		if err == nil {
			outcomes[store.OK]++
		} else if code := protocol.CodeOf(err); code != "" {
			outcomes[code]++
		} else {
			outcomes[protocol.Code(err.Error())]++
		}
	}
	return outcomes
}
