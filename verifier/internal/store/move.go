package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"slices"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// One INSERT takes rows until it reaches either limit.
const (
	rowsPerCopy  = 200
	bytesPerCopy = 1 << 20
)

// ErrInUse means that another process has a SQLite database open.
var ErrInUse = errors.New("the database is in use; stop the verifier and any other command first")

// A Move copies a SQLite database to an empty PostgreSQL one, wholly or not at all.
type Move struct {
	Path, Address string
	// Progress hears of each table once it is copied, and Skipped of one that is not ours.
	Progress func(table string, rows int64)
	Skipped  func(table string)
	// Switch runs once the copy is durable. After it the file is renamed to Path+".moved".
	Switch func() error
}

// Run keeps every other process out of the file, so that no write is left behind.
func (m Move) Run(ctx context.Context) error {
	unlock, err := lockSQLite(ctx, m.Path)
	if err != nil {
		return err
	}
	defer unlock()
	db, err := sqlitePool(m.Path, 1, "_txlock=exclusive&_pragma=locking_mode(EXCLUSIVE)")
	if err != nil {
		return err
	}
	source := &Store{writes: db}
	err = source.alone(ctx, func(_ *sql.Tx, from *Tx) error {
		schema, err := from.SchemaVersion(ctx)
		if err != nil {
			return err
		}
		rows := Restoration{Schema: schema, Load: func(to *Tx) error { return m.copy(ctx, from, to) }, Finish: func(to *Tx) error { return to.exec(ctx, `ANALYZE`) }}
		if err := rows.IntoPostgres(ctx, m.Address); err != nil {
			return err
		}
		return m.Switch()
	})
	if cause, ok := errors.AsType[*sqlite.Error](err); ok && cause.Code()&0xff == sqlite3.SQLITE_BUSY {
		err = ErrInUse
	}
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	return os.Rename(m.Path, m.Path+".moved")
}

func (m Move) copy(ctx context.Context, from, to *Tx) error {
	sources, err := from.Tables(ctx)
	if err != nil {
		return err
	}
	targets, err := to.Tables(ctx)
	if err != nil {
		return err
	}
	for _, source := range sources {
		if at := slices.IndexFunc(targets, func(t Table) bool { return t.Name == source.Name }); at < 0 {
			m.Skipped(source.Name)
		} else if err := m.copyTable(ctx, from, to, source, targets[at]); err != nil {
			return fmt.Errorf("copy %s: %w", source.Name, err)
		}
	}
	return nil
}

func (m Move) copyTable(ctx context.Context, from, to *Tx, source, target Table) error {
	var batch [][]any
	var size, rows int64
	flush := func() (err error) {
		if len(batch) > 0 {
			err = to.Insert(ctx, target, source.Names(), batch)
		}
		rows, batch, size = rows+int64(len(batch)), nil, 0
		return err
	}
	err := from.EachRow(ctx, source, func(row []any) error {
		for _, value := range row {
			blob, _ := value.([]byte)
			size += int64(len(blob))
		}
		if batch = append(batch, row); len(batch) < rowsPerCopy && size < bytesPerCopy {
			return nil
		}
		return flush()
	})
	if err != nil {
		return err
	} else if err := flush(); err != nil {
		return err
	}
	last, err := from.Sequence(ctx, source)
	if err != nil {
		return err
	}
	m.Progress(source.Name, rows)
	return to.SetSequence(ctx, target, last)
}
