package store

import (
	"database/sql"
	"path/filepath"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"example.com/keybridge/internal/rig/postgres"
)

// Racing opens seldom collide, so this test plays the other process.
func TestOpenWaitsForAProcessThatIsMigrating(t *testing.T) {
	postgres.OnBothEngines(t, func(t *testing.T, database func(testing.TB) string) {
		s, url, path := suite{T: t}, database(t), filepath.Join(t.TempDir(), "db")
		driver, address, lock := "pgx", url, "SELECT pg_advisory_lock(x'6b65796272696467'::bigint)"
		s.open = func() (*Store, error) { return OpenPostgres(t.Context(), url, "") }
		if url == "" {
			// Not EXCLUSIVE, which would hold up even a mere reader of the file.
			driver, address, lock = "sqlite", path+".lock", "BEGIN IMMEDIATE"
			s.open = func() (*Store, error) { return OpenSQLite(t.Context(), path, "") }
		}
		other, err := sql.Open(driver, address)
		s.is(nil, err)
		_, err = other.Exec(lock)
		s.is(nil, err)

		opened := make(chan struct{})
		go func() {
			defer close(opened)
			db, err := s.open()
			if s.is(nil, err); err == nil {
				db.Close()
			}
		}()
		select {
		case <-opened:
			t.Error("migrated while another process held the lock")
		case <-time.After(time.Second):
		}
		other.Close()
		<-opened
	})
}

func TestPostgreSQLCommitsDurablyWhateverItsDefault(t *testing.T) {
	pg := postgres.Start(t, "synchronous_commit=off")
	for options, want := range map[string]string{"": "on", "&synchronous_commit=remote_apply": "remote_apply"} {
		s := must(OpenPostgres(t.Context(), pg.Database(t)+options, ""))
		defer s.Close()
		for _, r := range []reader{s.reader, s.brief()} {
			// Over a unix socket the keepalives read as 0, so ask who set them.
			got := must(one(t.Context(), r, scalar[string], `SELECT current_setting('synchronous_commit') || ' ' || COUNT(*)
				FROM pg_settings WHERE name SIMILAR TO 'tcp_keepalives_%|synchronous_commit' AND source = 'session'`))
			if got != want+" 4" {
				t.Errorf("with %q: %s", options, got)
			}
		}
	}
}

func TestNoConnectionIsKeptToAServerThatTakesNoWrites(t *testing.T) {
	s, ctx, url := suite{T: t}, t.Context(), postgres.Start(t).Database(t)
	s.open = func() (*Store, error) { return OpenPostgres(ctx, url, "") }
	db, operator := s.filled(), must(pgx.Connect(ctx, url))
	defer operator.Close(ctx)
	alter := func(change string) { must(operator.Exec(ctx, "ALTER DATABASE "+operator.Config().Database+" "+change)) }

	// Its new sessions say what a standby's do, and a switchover ends the old ones.
	alter("SET default_transaction_read_only = on")
	for _, pool := range []*sql.DB{db.writes, db.aside} {
		pool.SetMaxIdleConns(0)
		pool.SetMaxIdleConns(1)
	}
	_, err := db.ClientByKey(ctx, []byte{6})
	s.is(pgconn.ErrReadOnlyConnection, err)
	_, err = db.Installation(ctx)
	s.is(pgconn.ErrReadOnlyConnection, err)

	alter("RESET default_transaction_read_only")
	s.is(nil, db.Write(ctx, func(tx *Tx) error { return tx.RevokeAPIKey(ctx, "kb_1", noon) }))
}
