package load

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/keybridge/internal/rig/postgres"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/partner"
)

// race makes n requests at once, by turns to each verifier, and counts their outcomes.
func race(urls [2]string, n int, request func(url string, i int) error) map[protocol.Code]int {
	var mu sync.Mutex
	var group sync.WaitGroup
	outcomes := map[protocol.Code]int{}
	for i := range n {
		group.Go(func() {
			code := protocol.CodeOf(request(urls[i%2], i))
			mu.Lock()
			defer mu.Unlock()
			outcomes[code]++
		})
	}
	group.Wait()
	return outcomes
}

func (c *crowd) path(user int, rest string) string {
	return "/v1/users/" + must(c.in.Users.ByUsername(c.Context(), username(user))).ID + rest
}

func TestTwoVerifiersThatStartTogetherActAsOne(t *testing.T) {
	database, dir := postgres.Start(t).Database(t), t.TempDir()
	shared := []string{"--database", database, "--key-file", filepath.Join(t.TempDir(), "master.key")}
	a, aReady := launch(t, dir, shared...)
	b, bReady := launch(t, t.TempDir(), shared...)
	aReady()
	bReady()
	c, urls := newCrowd(t, dir, database, clients), [2]string{a.url, b.url}
	none := new(struct{})

	// Single use.
	begun := must(c.begin(a.url, 0))
	if got := race(urls, 20, func(url string, _ int) error { return c.finish(url, begun) }); got[""] != 1 || got[protocol.CodeReplayed] != 19 {
		t.Error(got)
	}

	// Counters: a key and its clone answer at the same moment.
	pair := [2]attempt{must(c.begin(b.url, 1))}
	c.counters[1]--
	pair[1] = must(c.begin(a.url, 1))
	if got := race(urls, 2, func(url string, i int) error { return c.finish(url, pair[i]) }); got[""] != 1 || got[protocol.CodeCloneDetected] != 1 {
		t.Error(got)
	}

	// Suspensions.
	begun = must(c.begin(a.url, 2))
	c.is(c.call(b.url, c.path(2, "/suspend"), none, none), "")
	c.is(c.finish(a.url, begun), protocol.CodeUserSuspended)

	// Lockouts: neither verifier alone sees enough guesses.
	c.run("settings", "set", "lockout.failures=4")
	time.Sleep(time.Second) // for both to read it
	var user protocol.User
	password := protocol.PasswordSignIn{Username: "guessed", Password: "a long enough pass phrase"}
	c.is(c.call(a.url, "/v1/users", protocol.UserRequest{Username: password.Username}, &user), "")
	c.is(c.call(b.url, "/v1/users/"+user.ID+"/factors/password", password, none), "")
	race(urls, 4, func(url string, i int) error {
		return c.call(url, "/v1/passwords/check", protocol.PasswordSignIn{Username: password.Username, Password: fmt.Sprint("guess ", i)}, none)
	})
	var status protocol.FactorStatus
	if c.is(c.call(a.url, "/v1/users/"+user.ID+"/factors", nil, &status), ""); !status.Locked {
		t.Errorf("%+v", status)
	}

	// Key rotation: whatever one signs with, the other publishes.
	signsWith := func(signer, publisher string) string {
		var result protocol.AuthenticationResult
		var keys struct{ Keys []struct{ Kid string } }
		begun := must(c.begin(publisher, 3))
		c.is(c.call(signer, "/v1/authentications/"+begun.id+"/finish", begun.request, &result), "")
		c.is(c.call(publisher, "/.well-known/jwks.json", nil, &keys), "")
		for _, key := range keys.Keys {
			if strings.Contains(string(must(base64.RawURLEncoding.DecodeString(strings.Split(result.Token, ".")[0]))), key.Kid) {
				return key.Kid
			}
		}
		t.Fatal("a token's key is not published")
		return ""
	}
	old := signsWith(a.url, b.url)
	c.run("keys", "rotate")
	c.eventually("both sign with the new key", func() bool { return signsWith(a.url, b.url) != old && signsWith(b.url, a.url) != old })

	// The outbox: each message leaves once.
	var heard sync.Map
	listener := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if _, again := heard.LoadOrStore(r.URL.Path, true); again {
			t.Error("sent twice: ", r.URL.Path)
		}
	}))
	defer listener.Close()
	payroll := partner.New("payroll", partner.OIDC)
	payroll.LeaversSOO = listener.URL
	must(c.in.Partners.Save(t.Context(), "", payroll))
	race(urls, 20, func(url string, i int) error { return c.call(url, c.path(10+i, "/suspend"), none, none) })
	c.eventually("the outbox is empty", func() bool { return must(c.in.Store.Backlog(t.Context())).Waiting == 0 })
	for i := range 20 {
		if _, sent := heard.Load("/soo/v1/user/" + username(10+i)); !sent {
			t.Error("never sent: ", i)
		}
	}

	c.eventually("the log is sealed", func() bool { return len(must(c.in.Store.Unsealed(t.Context(), 1))) == 0 })
	c.run("audit", "verify")
}

func TestAMoveToPostgreSQLLosesNothing(t *testing.T) {
	pg := postgres.Start(t)
	database, taken := pg.Database(t), pg.Database(t)
	c := newCrowd(t, t.TempDir(), "", 500)
	refused := func(database, why string) {
		t.Helper()
		if out, err := command("move", "--data", c.dir, "--database", database).CombinedOutput(); err == nil || !strings.Contains(string(out), why) {
			t.Fatalf("want %q: %v %s", why, err, out)
		}
	}
	c.in.Store.Close()
	p := serve(t, c.dir)
	spent := must(c.begin(p.url, 0))
	c.is(c.finish(p.url, spent), "")
	open := must(c.begin(p.url, 499))
	refused(database, "in use")
	must(0, p.stop())
	must(c.sql(taken).Exec(`CREATE TABLE theirs (n INTEGER)`))
	refused(taken, "not empty")
	refused("mysql://localhost", "postgres://")
	checkpoint := filepath.Join(t.TempDir(), "checkpoint")
	must(0, os.WriteFile(checkpoint, []byte(c.run("audit", "checkpoint")), 0o600))

	if out := c.run("move", "--database", database); !strings.Contains(out, "copied credentials: 500") {
		t.Error(out)
	}
	if _, err := os.Stat(filepath.Join(c.dir, "verifier.db")); err == nil {
		t.Error("the old database could still be opened")
	}
	refused(database, "PostgreSQL already")
	p = serve(t, c.dir)
	c.is(c.finish(p.url, open), "")
	c.is(c.finish(p.url, spent), protocol.CodeReplayed)
	c.counters[0]--
	c.is(c.signIn(p.url, 0), protocol.CodeCloneDetected)
	must(0, p.stop())
	c.run("audit", "verify", "--checkpoint", checkpoint)
}
