package store

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
	_ "modernc.org/sqlite" // registers the driver
)

//go:embed migrations
var migrations embed.FS

const (
	poolSize = 16
	// asideSize is one for each lane, and one for loading keys.
	asideSize = 3
	// migrationLock is the PostgreSQL advisory lock: "keybridg" in ASCII.
	migrationLock = 0x6b65796272696467
)

// ErrForeign means that a database is not the installation that was asked for.
var ErrForeign = errors.New("the database is another installation's, or empty")

// OpenSQLite opens a SQLite database and migrates it. It must be the given
// installation's; with "" it can be anyone's, and is created if need be.
func OpenSQLite(ctx context.Context, path, installation string) (*Store, error) {
	if _, err := os.Stat(path); installation != "" && errors.Is(err, fs.ErrNotExist) {
		return nil, ErrForeign
	}
	// Neither goose nor the switch to WAL is safe against a second process.
	unlock, err := lockSQLite(ctx, path)
	if err != nil {
		return nil, err
	}
	defer unlock()

	const wait = "_pragma=busy_timeout(15000)"
	writes, err := sqlitePool(path, 2, wait+"&_txlock=immediate&_pragma=temp_store(MEMORY)&_pragma=cache_size(-16384)&_pragma=wal_autocheckpoint(4000)&_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)&_pragma=foreign_keys(1)")
	if err != nil {
		return nil, err
	}
	reads, err := sqlitePool(path, poolSize, wait+"&_pragma=query_only(1)")
	if err != nil {
		return nil, errors.Join(err, writes.Close())
	}
	aside, err := sqlitePool(path, 2, wait+"&_pragma=query_only(1)")
	if err != nil {
		return nil, errors.Join(err, writes.Close(), reads.Close())
	}
	s := &Store{reader: reader{db: standard{prepare(reads)}}, reads: reads, writes: writes, aside: aside}
	if err := migrate(ctx, writes, goose.DialectSQLite3, "sqlite", installation); err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", path, err), s.Close())
	}
	conn, err := writes.Conn(ctx)
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	s.group = newGroupWriter(conn)
	own, err := aside.Conn(ctx)
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	lookups := prepare(own)
	s.lookups, s.releaseLane = sqliteLane(lookups), func() { lookups.close(); _ = own.Close() }
	return s, nil
}

// lockSQLite makes others wait to open a database. A transaction on an empty
// one is a lock that works on every OS and ends with its process.
func lockSQLite(ctx context.Context, path string) (unlock func(), _ error) {
	lock, err := sqlitePool(path+".lock", 1, "_txlock=exclusive&_pragma=busy_timeout(120000)&_pragma=journal_mode(OFF)")
	if err != nil {
		return nil, err
	}
	held, err := lock.BeginTx(ctx, nil)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("lock %s: %w", path, err), lock.Close())
	}
	return func() { _, _ = held.Rollback(), lock.Close() }, nil
}

func sqlitePool(path string, size int, options string) (*sql.DB, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	// SQLite would create it readable by all. An existing file is left
	// unopened, since closing it would drop this process's locks on it.
	if file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o600); err == nil {
		file.Close()
	} else if !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	uri := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: options}
	db, err := sql.Open("sqlite", uri.String())
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(size)
	db.SetMaxIdleConns(size)
	return db, nil
}

// ErrBadURL stands in for the parser's error, which can quote a password.
var ErrBadURL = errors.New("the database address is not a usable PostgreSQL URL")

func postgresConfig(address string) (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(address)
	if err != nil || !strings.HasPrefix(address, "postgres://") && !strings.HasPrefix(address, "postgresql://") {
		return nil, ErrBadURL
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = 10 * time.Second
	}
	// A pool would keep a connection to a standby, which refuses writes and may not know of a revocation yet.
	if config.ValidateConnect == nil {
		config.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
	return config, nil
}

var sessionSettings = stdlib.OptionAfterConnect(func(ctx context.Context, conn *pgx.Conn) error {
	// A plan made while a table was nearly empty, as ceremonies is at night, would read all of it through the morning's rush.
	const keepToIndexes = `SET enable_seqscan = off; SET jit = off;`
	// These free the locks of a verifier whose machine has vanished.
	const keepAlive = `SET tcp_keepalives_idle = 15; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;`
	// Otherwise a crash could make a spent challenge good again. Other values stay, but are pinned against a reload.
	const durable = `SELECT set_config('synchronous_commit', COALESCE(NULLIF(current_setting('synchronous_commit'), 'off'), 'on'), FALSE)`
	_, err := conn.Exec(ctx, keepToIndexes+keepAlive+durable)
	return err
})

// OpenPostgres is [OpenSQLite] for PostgreSQL.
func OpenPostgres(ctx context.Context, address, installation string) (*Store, error) {
	config, err := postgresConfig(address)
	if err != nil {
		return nil, err
	}
	// The lock has its own connection and ends with it.
	lock, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("cannot reach PostgreSQL; check that it runs and takes writes, and that --database is right: %w", err)
	}
	defer func() { _ = lock.Close(context.WithoutCancel(ctx)) }()
	if _, err := lock.Exec(ctx, "SELECT pg_advisory_lock($1)", int64(migrationLock)); err != nil {
		return nil, fmt.Errorf("lock the database: %w", err)
	}

	db := stdlib.OpenDB(*config, sessionSettings)
	db.SetMaxOpenConns(poolSize)
	db.SetMaxIdleConns(poolSize)
	if err := migrate(ctx, db, goose.DialectPostgres, "postgres", installation); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	aside := stdlib.OpenDB(*config, sessionSettings)
	aside.SetMaxOpenConns(asideSize)
	aside.SetMaxIdleConns(asideSize)
	return &Store{reader: reader{remote{standard{db}}, postgresLane(aside)}, reads: db, writes: db, aside: aside, additions: postgresLane(aside), forUpdate: " FOR UPDATE"}, nil
}

// migrate brings the schema up to date. The caller holds the engine's lock.
func migrate(ctx context.Context, db *sql.DB, dialect goose.Dialect, folder, installation string) error {
	// Before anything is written: tables left in an empty database would make
	// the restore of a dump fail in part.
	if installation != "" {
		if id, err := (reader{db: standard{db}}).Installation(ctx); id != installation {
			return errors.Join(ErrForeign, err)
		}
	}
	files, err := fs.Sub(migrations, "migrations/"+folder)
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(dialect, db, files, goose.WithTableName(versionTable), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	current, known, err := provider.GetVersions(ctx)
	if err != nil {
		return fmt.Errorf("read the schema version: %w", err)
	}
	if current > known {
		return fmt.Errorf("the database has schema %d and this program knows only %d; upgrade keybridge-verifier", current, known)
	}
	if _, err := provider.Up(ctx); err != nil {
		return fmt.Errorf("migrate the database: %w", err)
	}
	return nil
}
