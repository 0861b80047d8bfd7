package store

import (
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"testing"
)

func TestMembersOfOneCommitStandOrFallAlone(t *testing.T) {
	ctx := t.Context()
	s, err := OpenSQLite(ctx, filepath.Join(t.TempDir(), "db"), "")
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	var group sync.WaitGroup
	for i := range 200 {
		group.Go(func() {
			name := fmt.Sprint(i)
			var err error
			defer func() {
				panicked := recover() != nil
				_, missing := one(ctx, s.reader, scalar[string], `SELECT name FROM settings WHERE name = $1`, name)
				if kept := i%4 == 0; (err == nil && !panicked) != kept || (missing == nil) != kept {
					t.Errorf("%d: returned %v, and reading gives %v", i, err, missing)
				}
			}()
			err = s.Write(ctx, func(tx *Tx) error {
				if i%4 == 1 {
					_ = tx.exec(ctx, `INSERT INTO settings (name) VALUES ('no value')`) // an error that is dropped
				}
				_ = tx.PutSetting(ctx, Setting{Name: name, Sealed: []byte{1}})
				switch i % 4 {
				case 2:
					panic("in a transaction")
				case 3:
					return errors.New("refused")
				}
				return nil
			})
		})
	}
	group.Wait()
}
