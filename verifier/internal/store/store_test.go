package store

import (
	"errors"
	"math"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/keybridge/internal/rig/postgres"
	"example.com/keybridge/protocol"
)

var noon = time.Date(2030, 4, 15, 12, 0, 0, 123456000, time.UTC)

// suite is a database that can be opened many times.
type suite struct {
	*testing.T
	open func() (*Store, error)
}

func TestStore(t *testing.T) {
	postgres.OnBothEngines(t, func(t *testing.T, database func(testing.TB) string) {
		for name, test := range map[string]func(suite){
			"rows read back as written":           rowsReadBack,
			"what must be unique is":              uniqueness,
			"a failed transaction leaves nothing": rollback,
			"a locked credential loses no update": lockedCredential,
			"a sweep takes only what is old":      sweep,
			"first opens can race":                racingOpens,
			"a newer schema is refused":           newerSchema,
			"commits are synchronous":             durability,
		} {
			t.Run(name, func(t *testing.T) {
				url, path := database(t), filepath.Join(t.TempDir(), "odd ?#% name.db")
				test(suite{t, func() (*Store, error) {
					if url == "" {
						return OpenSQLite(t.Context(), path, "")
					}
					return OpenPostgres(t.Context(), url, "")
				}})
			})
		}
	})
}

var (
	client   = Client{"client", "tax-app"}
	user     = User{ID: "user", UsernameIndex: []byte{0, 1}, SealedUsername: []byte{2}, CreatedAt: noon}
	ceremony = Ceremony{"ceremony", Authentication, client.ID, "", []byte{3}, protocol.Required, noon, noon.Add(time.Minute), nil, []byte{9}}
	enrolled = Credential{
		ID: "key", WebAuthnID: []byte(strings.Repeat("\xff", 1023)), UserID: user.ID, State: protocol.CredentialActive,
		PublicKey: []byte{4}, Algorithm: protocol.RS256, Counter: math.MaxUint32 - 100, BackupEligible: true, Transports: "nfc usb",
		Judgement: Judgement{2, "fido", "model", "name", "reason", true}, Batch: "batch", AttestationFormat: "packed", AttestationType: "basic_full", ClaimedKind: protocol.PIV, ClaimedVirtual: true, CreatedAt: noon,
	}
	event = Event{At: noon, Action: Registration, Outcome: OK, UserID: user.ID, Detail: "packed"}
)

// filled opens the database and gives it one row of each kind.
func (s suite) filled() *Store {
	db, err := s.open()
	if err != nil {
		s.Fatal(err)
	}
	s.Cleanup(func() { db.Close() })
	ctx := s.Context()
	s.is(nil, db.Write(ctx, func(tx *Tx) error {
		_, err := tx.EnsureClient(ctx, client)
		return errors.Join(err, tx.SetInstallation(ctx, "first"), tx.AddKey(ctx, Key{Purpose: "data", Generation: 1, Sealed: []byte{5}}, noon), tx.AddUser(ctx, user),
			tx.AddAPIKey(ctx, APIKey{ID: "kb_1", Client: client, CreatedAt: noon}, []byte{6}),
			tx.AddCredential(ctx, enrolled, []byte{7}), tx.Audit(ctx, event))
	}))
	s.is(nil, db.AddCeremony(ctx, ceremony))
	return db
}

func (s suite) is(want, err error) {
	s.Helper()
	if !errors.Is(err, want) {
		s.Errorf("got error %v, want %v", err, want)
	}
}

// equals returns a function that checks a query's results.
func (s suite) equals(want any) func(any, error) {
	return func(got any, err error) {
		s.Helper()
		if err != nil || !reflect.DeepEqual(got, want) {
			s.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

func rowsReadBack(s suite) {
	db, ctx := s.filled(), s.Context()
	s.equals("first")(db.Installation(ctx))
	s.equals([]Key{{"data", 1, []byte{5}, noon}})(db.Keys(ctx, "data"))
	s.equals(client)(db.ClientByKey(ctx, []byte{6}))
	s.equals(user)(db.User(ctx, user.ID))
	s.equals(user)(db.UserByUsername(ctx, user.UsernameIndex))
	s.equals(enrolled)(db.Credential(ctx, enrolled.WebAuthnID))
	s.equals([]Credential{enrolled})(db.Credentials(ctx, user.ID))
	s.equals([]byte{7})(db.Evidence(ctx, enrolled.ID))
	s.equals(ceremony)(db.Ceremony(ctx, ceremony.ID, Authentication, client.ID))
	s.equals([]Event{event})(db.Events(ctx, 10))

	s.is(nil, db.Write(ctx, func(tx *Tx) error { return tx.RevokeAPIKey(ctx, "kb_1", noon) }))
	s.equals([]APIKey{{"kb_1", client, noon, noon}})(db.APIKeys(ctx))
	_, err := db.ClientByKey(ctx, []byte{6})
	s.is(ErrNotFound, err)
}

func uniqueness(s suite) {
	db, ctx := s.filled(), s.Context()
	sameName, sameKey := user, enrolled
	sameName.ID, sameKey.ID = "other", "other"
	// One transaction, because a conflict must leave it usable for the audit event.
	s.is(nil, db.Write(ctx, func(tx *Tx) error {
		s.is(ErrExists, tx.SetInstallation(ctx, "second"))
		s.is(ErrExists, tx.AddKey(ctx, Key{Purpose: "data", Generation: 1, Sealed: []byte{8}}, noon))
		s.is(ErrExists, tx.AddUser(ctx, sameName))
		s.is(ErrExists, tx.AddCredential(ctx, sameKey, []byte{9}))
		s.equals(client)(tx.EnsureClient(ctx, Client{"other", client.Name}))
		s.is(nil, tx.Spend(ctx, ceremony.ID, noon))
		s.is(ErrSpent, tx.Spend(ctx, ceremony.ID, noon))
		return nil
	}))
	sameKey.WebAuthnID, sameKey.UserID = []byte{1}, "nobody"
	if db.Write(ctx, func(tx *Tx) error { return tx.AddCredential(ctx, sameKey, []byte{9}) }) == nil {
		s.Error("a credential without a user was stored")
	}
}

func rollback(s suite) {
	db, ctx, failure := s.filled(), s.Context(), errors.New("failure")
	s.is(failure, db.Write(ctx, func(tx *Tx) error {
		s.is(nil, tx.UpdateAuthenticator(ctx, Authenticator{ID: enrolled.ID, Method: protocol.MethodKey, State: protocol.CredentialSuspended}))
		return failure
	}))
	s.equals(enrolled)(db.Credential(ctx, enrolled.WebAuthnID))
}

func lockedCredential(s suite) {
	first, ctx := s.filled(), s.Context()
	second, err := s.open()
	s.is(nil, err)
	defer second.Close()
	var group sync.WaitGroup
	for i := range 20 {
		group.Go(func() {
			s.is(nil, []*Store{first, second}[i%2].Write(ctx, func(tx *Tx) error {
				c, err := tx.LockCredential(ctx, enrolled.WebAuthnID)
				time.Sleep(5 * time.Millisecond) // let the others read too, if they can
				c.Counter, c.LastUsedAt = c.Counter+1, noon
				return errors.Join(err, tx.RecordUse(ctx, c))
			}))
		})
	}
	group.Wait()
	got, err := first.Credential(ctx, enrolled.WebAuthnID)
	s.equals(enrolled.Counter+20)(got.Counter, err)
}

func sweep(s suite) {
	db, ctx := s.filled(), s.Context()
	for _, step := range []struct {
		before time.Time
		want   error
	}{{noon, nil}, {noon.Add(time.Hour), ErrNotFound}} {
		s.is(nil, db.Sweep(ctx, step.before))
		_, err := db.Ceremony(ctx, ceremony.ID, Authentication, client.ID)
		s.is(step.want, err)
	}
}

func racingOpens(s suite) {
	var group sync.WaitGroup
	for range 6 {
		group.Go(func() {
			db, err := s.open()
			if s.is(nil, err); err == nil {
				db.Close()
			}
		})
	}
	group.Wait()
	s.filled()
}

func newerSchema(s suite) {
	_, err := s.filled().writes.Exec(`INSERT INTO schema_versions (version_id, is_applied) VALUES (9999, true)`)
	s.is(nil, err)
	if _, err := s.open(); err == nil || !strings.Contains(err.Error(), "upgrade keybridge-verifier") {
		s.Errorf("got %v", err)
	}
}

func durability(s suite) {
	db := s.filled()
	query, want := `SELECT current_setting('synchronous_commit')`, "on"
	if db.forUpdate == "" {
		query, want = `SELECT journal_mode || ' ' || synchronous FROM pragma_journal_mode, pragma_synchronous`, "wal 2" // FULL
	}
	s.equals(want)(one(s.Context(), reader{db: standard{db.writes}}, scalar[string], query))
}
