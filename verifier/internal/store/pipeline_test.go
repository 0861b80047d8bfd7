package store

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"testing"

	"example.com/keybridge/internal/rig/postgres"
)

func TestStatementsThatTravelTogetherFailAlone(t *testing.T) {
	ctx := t.Context()
	s, err := OpenPostgres(ctx, postgres.Start(t).Database(t), "")
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	const insert = `INSERT INTO settings (name, sealed_value) VALUES ($1, '')`
	var riders []rider
	for _, name := range []string{"a", "b", "a", "c"} {
		riders = append(riders, rider{&statement{text: insert, args: []any{name}}, make(chan error, 1)})
	}
	s.additions.carry(ctx, riders)
	for i, r := range riders {
		if err := <-r.done; (err != nil) != (i == 2) {
			t.Errorf("%d: %v", i, err)
		}
	}

	// Nothing is left of a transaction whose held statement fails, whose error is dropped, or that refuses or panics.
	for i, end := range []func(*Tx) error{
		func(tx *Tx) error { return tx.later(ctx, insert, "a") },
		func(tx *Tx) error { _ = tx.exec(ctx, insert, "a"); return nil },
		func(*Tx) error { return ErrNotFound },
		func(*Tx) error { panic("in a transaction") },
	} {
		func() {
			defer func() { _ = recover() }()
			if s.Write(ctx, func(tx *Tx) error { return errors.Join(tx.exec(ctx, insert, "lost"), end(tx)) }) == nil {
				t.Errorf("%d was committed", i)
			}
		}()
	}
	if names, err := all(ctx, s.brief(), scalar[string], `SELECT name FROM settings ORDER BY 1`); fmt.Sprint(names, err) != "[a b c] <nil>" {
		t.Error(names, err)
	}
}

func TestLookupsThatShareABatchGetTheirOwnRowsAndNoStaleOnes(t *testing.T) {
	postgres.OnBothEngines(t, func(t *testing.T, database func(testing.TB) string) {
		ctx, open, at := t.Context(), OpenPostgres, database(t)
		if at == "" {
			open, at = OpenSQLite, filepath.Join(t.TempDir(), "db")
		}
		s, err := open(ctx, at, "")
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		var group sync.WaitGroup
		for i := range 16 {
			group.Go(func() {
				mine := Setting{Name: fmt.Sprint(i)}
				for n := range byte(20) {
					mine.Sealed = []byte{byte(i), n}
					err := s.Write(ctx, func(tx *Tx) error { return tx.PutSetting(ctx, mine) })
					got, missing := one(ctx, s.brief(), scalar[[]byte], `SELECT sealed_value FROM settings WHERE name = $1`, mine.Name)
					shared, failed := s.TrustState(ctx)
					if err := errors.Join(err, missing, failed); err != nil || !bytes.Equal(got, mine.Sealed) || shared.Revision != 1 {
						t.Errorf("wrote %v, and read %v and %v: %v", mine, got, shared, err)
					}
				}
			})
		}
		group.Wait()
	})
}
