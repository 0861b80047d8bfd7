package load

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"database/sql"
	"encoding/binary"
	"fmt"
	mathrand "math/rand/v2"
	"net/http"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/google/uuid"

	"example.com/keybridge/internal/jsonapi"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/server"
	"example.com/keybridge/verifier/internal/store"
)

const clients = 32

// A crowd is users with one credential each. They share a key pair, which no check can tell.
type crowd struct {
	testing.TB
	dir, apiKey string
	in          *server.Services
	key         *ecdsa.PrivateKey
	counters    []uint32
	transport   *http.Transport
}

func username(user int) string { return fmt.Sprint("preparer-", user) }

// credential returns a user's. Its WebAuthn ID is the user's own ID.
func (c *crowd) credential(user int) store.Credential {
	return must(c.in.Store.Credential(c.Context(), []byte(must(c.in.Users.ByUsername(c.Context(), username(user))).ID)))
}

func newCrowd(t testing.TB, dir, database string, size int) *crowd {
	ctx := t.Context()
	c := &crowd{
		TB: t, dir: dir, in: must(server.Data{Dir: dir, Database: database}.Open(ctx, server.SystemClock)), counters: make([]uint32, size),
		key: must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), transport: &http.Transport{MaxIdleConnsPerHost: clients},
	}
	t.Cleanup(func() { c.in.Store.Close() })
	c.apiKey = must(c.in.Clients.CreateKey(ctx, "tax-app"))
	users := make([]store.User, size)
	for i := range users {
		users[i] = must(c.in.Users.Draft(protocol.UserRequest{Username: username(i), Email: username(i) + "@example.com"}))
	}
	intake := c.in.Store.NewIntake(users, nil, nil, nil)
	must(0, c.in.Store.Write(ctx, func(tx *store.Tx) error { return tx.AddIntake(ctx, intake, func(int, int) {}) }))

	point, asBytes, db := must(c.key.PublicKey.Bytes()), "CAST(id AS BLOB)", c.sql(database)
	defer db.Close()
	if database != "" {
		asBytes = "convert_to(id, 'UTF8')"
	}
	must(db.Exec(`INSERT INTO credentials (id, webauthn_id, user_id, state, state_reason, public_key, algorithm, counter, verifies_user, backup_eligible, backed_up,
			transports, aaguid, attestation_format, attestation_type, claimed_kind, claimed_virtual, created_at, trust_revision, trust_reason)
		SELECT id, `+asBytes+`, id, 'active', '', $1, -7, 0, TRUE, FALSE, FALSE, 'usb', $2, 'packed', 'self', '', FALSE, created_at, $3, 'self-attested' FROM users`,
		must(cbor.Marshal(map[int]any{1: 2, 3: -7, -1: 1, -2: point[1:33], -3: point[33:]})), uuid.Nil.String(), must(c.in.Trust.Current(ctx)).Revision))
	return c
}

// run runs a command on the crowd's data.
func (c *crowd) run(args ...string) string {
	c.Helper()
	out, err := command(append(args, "--data", c.dir)...).CombinedOutput()
	if err != nil {
		c.Fatalf("%v: %v\n%s", args, err, out)
	}
	return string(out)
}

func (c *crowd) call(url, path string, body, reply any) error {
	client := jsonapi.Client{URL: url, Header: http.Header{"Authorization": {"Bearer " + c.apiKey}}, Transport: c.transport}
	return client.Call(context.Background(), path, body, reply)
}

// An attempt is a signed answer to a challenge.
type attempt struct {
	id      string
	user    int
	counter uint32
	request protocol.FinishAuthenticationRequest
}

func (c *crowd) begin(url string, user int) (a attempt, err error) {
	var begun protocol.Authentication
	if err := c.call(url, "/v1/authentications", protocol.BeginRequest{Username: username(user)}, &begun); err != nil {
		return a, err
	}
	c.counters[user]++
	a = attempt{id: begun.ID, user: user, counter: c.counters[user]}
	client := fmt.Appendf(nil, `{"type":"webauthn.get","challenge":%q,"origin":%q,"crossOrigin":false}`, begun.PublicKey.Challenge, origin)
	site, clientHash := sha256.Sum256([]byte(begun.PublicKey.RPID)), sha256.Sum256(client)
	data := binary.BigEndian.AppendUint32(append(bytes.Clone(site[:]), 0x05), a.counter)
	digest, id := sha256.Sum256(slices.Concat(data, clientHash[:])), begun.PublicKey.AllowCredentials[0].ID
	a.request.Credential = protocol.AuthenticationResponse{
		Credential: protocol.Credential{ID: id, RawID: id, Type: protocol.PublicKey},
		Response:   protocol.AssertionResponse{ClientDataJSON: client, AuthenticatorData: data, Signature: must(ecdsa.SignASN1(rand.Reader, c.key, digest[:]))},
	}
	return a, nil
}

func (c *crowd) finish(url string, a attempt) error {
	return c.call(url, "/v1/authentications/"+a.id+"/finish", a.request, new(struct{}))
}

func (c *crowd) signIn(url string, user int) error {
	a, err := c.begin(url, user)
	if err != nil {
		return err
	}
	return c.finish(url, a)
}

// together calls do from every client until it returns false, with users at random. No two clients share a user.
func (c *crowd) together(do func(user int) bool) {
	var group sync.WaitGroup
	for client := range clients {
		group.Go(func() {
			for more := true; more; {
				more = do(mathrand.IntN(len(c.counters)/clients)*clients + client)
			}
		})
	}
	group.Wait()
}

// sql opens the crowd's database behind the verifier's back.
func (c *crowd) sql(database string) *sql.DB {
	driver := "pgx"
	if database == "" {
		driver, database = "sqlite", filepath.Join(c.dir, "verifier.db")+"?_pragma=busy_timeout(15000)&_pragma=cache_size(-1000000)"
	}
	db := must(sql.Open(driver, database))
	c.Cleanup(func() { db.Close() })
	return db
}

// rest does now what the system would do after a bulk load, in the middle of a measurement.
func (c *crowd) rest(database string) {
	if database != "" {
		must(c.sql(database).Exec(`VACUUM ANALYZE`))
		must(c.sql(database).Exec(`CHECKPOINT`))
	}
	syscall.Sync()
}

func (c *crowd) is(err error, want protocol.Code) {
	c.Helper()
	if protocol.CodeOf(err) != want {
		c.Fatalf("want %q, got %v", want, err)
	}
}

func (c *crowd) eventually(what string, holds func() bool) {
	c.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) || c.Failed() {
			c.Fatal("it never happened that " + what)
		}
	}
}

func (c *crowd) becomesReady(p *process, want bool) {
	c.Helper()
	c.eventually(fmt.Sprint("readiness is ", want), func() bool { return (c.call(p.url, "/readyz", nil, new(struct{})) == nil) == want })
}
