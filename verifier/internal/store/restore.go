package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
	"github.com/pressly/goose/v3/database"
)

// ErrNotEmpty means that a restore found tables in its database.
var ErrNotEmpty = errors.New("the database is not empty; create a new one")

// Restoration fills an empty database.
type Restoration struct {
	// Schema is the version that Load's rows have.
	Schema int64
	// Load runs on empty tables of that version, and Finish once they are migrated.
	Load, Finish func(*Tx) error
}

// IntoSQLite restores to a file.
func (r Restoration) IntoSQLite(ctx context.Context, path string) error {
	db, err := sqlitePool(path, 1, "_txlock=exclusive&_pragma=synchronous(FULL)&_pragma=foreign_keys(1)")
	if err != nil {
		return err
	}
	return errors.Join(r.into(ctx, &Store{writes: db}, goose.DialectSQLite3, "sqlite"), db.Close())
}

// IntoPostgres restores to a PostgreSQL database.
func (r Restoration) IntoPostgres(ctx context.Context, address string) error {
	config, err := postgresConfig(address)
	if err != nil {
		return err
	}
	db := stdlib.OpenDB(*config)
	defer db.Close()
	if err := db.PingContext(ctx); err != nil {
		return fmt.Errorf("cannot reach PostgreSQL; check that it runs and takes writes, and that --database is right: %w", err)
	}
	return r.into(ctx, &Store{writes: db, forUpdate: " FOR UPDATE"}, goose.DialectPostgres, "postgres")
}

// into applies the migrations itself, because goose would commit each one and
// a restore is one transaction.
func (r Restoration) into(ctx context.Context, s *Store, dialect goose.Dialect, folder string) error {
	files, err := fs.Glob(migrations, "migrations/"+folder+"/*.sql")
	if err != nil {
		return err
	}
	last := slices.IndexFunc(files, func(name string) bool { return strings.HasPrefix(path.Base(name), fmt.Sprintf("%05d_", r.Schema)) })
	if last < 0 {
		return fmt.Errorf("the backup has schema %d, which this program does not know; upgrade keybridge-verifier", r.Schema)
	}
	versions, err := database.NewStore(dialect, versionTable)
	if err != nil {
		return err
	}
	return s.alone(ctx, func(raw *sql.Tx, tx *Tx) error {
		for _, step := range []func() error{
			func() error { return tx.claimEmpty(ctx) },
			func() error { return versions.CreateVersionTable(ctx, raw) },
			func() error { return versions.Insert(ctx, raw, database.InsertRequest{}) },
			func() error { return apply(ctx, raw, versions, files[:last+1]) },
			func() error { return tx.Clear(ctx, func(string) bool { return true }) }, // migrations add rows
			func() error { return r.Load(tx) },
			func() error { return apply(ctx, raw, versions, files[last+1:]) },
		} {
			if err := step(); err != nil {
				return err
			}
		}
		return r.Finish(tx)
	})
}

func (t *Tx) claimEmpty(ctx context.Context) error {
	if t.onPostgres() {
		if err := t.exec(ctx, `SELECT pg_advisory_xact_lock($1)`, int64(migrationLock)); err != nil {
			return err
		}
	}
	tables, err := all(ctx, t.reader, scalar[string], t.catalogue().tables)
	if len(tables) > 0 {
		return ErrNotEmpty
	}
	return err
}

func apply(ctx context.Context, tx *sql.Tx, versions database.Store, files []string) error {
	for _, name := range files {
		version, err := goose.NumericComponent(name)
		if err != nil {
			return err
		}
		text, err := migrations.ReadFile(name)
		if err != nil {
			return err
		}
		up, _, _ := strings.Cut(string(text), "-- +goose Down")
		if _, err := tx.ExecContext(ctx, up); err != nil {
			return fmt.Errorf("apply %s: %w", name, err)
		}
		if err := versions.Insert(ctx, tx, database.InsertRequest{Version: version}); err != nil {
			return err
		}
	}
	return nil
}

// Clear deletes every row of the chosen tables.
func (t *Tx) Clear(ctx context.Context, chosen func(table string) bool) error {
	tables, err := t.Tables(ctx)
	if err != nil {
		return err
	}
	for _, table := range slices.Backward(tables) {
		if chosen(table.Name) {
			if err := t.exec(ctx, `DELETE FROM `+quoted(table.Name)); err != nil {
				return err
			}
		}
	}
	return nil
}

// Insert adds rows as [Tx.EachRow] gave them, with values for the named columns.
func (t *Tx) Insert(ctx context.Context, table Table, columns []string, rows [][]any) error {
	var args []any
	tuples, names := make([]string, len(rows)), table.Names()
	for n, row := range rows {
		marks := make([]string, len(columns))
		for i, name := range columns {
			at := slices.Index(names, name)
			if at < 0 || len(row) != len(columns) {
				return fmt.Errorf("the rows do not fit the table %s", table.Name)
			}
			value := row[i]
			if number, ok := value.(int64); ok && table.Columns[at].boolean {
				value = number != 0
			}
			args = append(args, value)
			marks[i] = "$" + strconv.Itoa(len(args))
		}
		tuples[n] = "(" + strings.Join(marks, ", ") + ")"
	}
	return t.exec(ctx, `INSERT INTO `+quoted(table.Name)+` (`+quoted(columns...)+`) VALUES `+strings.Join(tuples, ", "), args...)
}

// SetSequence makes a table number new rows from after last, and after every row that it has.
func (t *Tx) SetSequence(ctx context.Context, table Table, last int64) error {
	i := slices.IndexFunc(table.Columns, func(c Column) bool { return c.sequence })
	if i < 0 {
		return nil
	}
	column := table.Columns[i].Name
	highest, err := one(ctx, t.reader, scalar[int64], `SELECT COALESCE(MAX(`+quoted(column)+`), 0) FROM `+quoted(table.Name))
	if last = max(last, highest); err != nil || last == 0 {
		return err
	}
	if t.onPostgres() {
		return t.exec(ctx, `SELECT setval(pg_get_serial_sequence(quote_ident($1), $2), $3)`, table.Name, column, last)
	}
	return errors.Join(t.exec(ctx, `DELETE FROM sqlite_sequence WHERE name = $1`, table.Name),
		t.exec(ctx, `INSERT INTO sqlite_sequence (name, seq) VALUES ($1, $2)`, table.Name, last))
}
