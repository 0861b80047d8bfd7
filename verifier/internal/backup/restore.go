package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/fxamacker/cbor/v2"

	"example.com/keybridge/verifier/internal/audit"
	"example.com/keybridge/verifier/internal/datadir"
	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/store"
)

// One INSERT takes rows until it reaches either limit.
const (
	batchRows  = 32
	batchBytes = 1 << 20
)

// transient are the tables that a restore leaves empty. Their rows are
// permissions that may have been spent or ended since.
var transient = []string{"ceremonies", "grants", "sent_codes", "sessions", "setup_links", "slips", "tickets"}

// reader is an open backup, after its manifest.
type reader struct {
	Manifest
	plain io.Reader
	items *cbor.Decoder
}

func read(file io.Reader, key Key) (*reader, error) {
	plain, err := decrypt(file, key)
	if err != nil {
		return nil, err
	}
	mode, err := cbor.DecOptions{IntDec: cbor.IntDecConvertSignedOrFail, UTF8: cbor.UTF8DecodeInvalid}.DecMode()
	if err != nil {
		return nil, err
	}
	r := &reader{plain: plain, items: mode.NewDecoder(plain)}
	return r, r.items.Decode(&r.Manifest)
}

// Restore fills an empty folder and database from a backup, wholly or not at all.
func Restore(ctx context.Context, at datadir.Location, file io.Reader, key Key, now time.Time) (Manifest, error) {
	in, err := read(file, key)
	if err != nil {
		return Manifest{}, err
	}
	ring, err := key.ring()
	if err != nil {
		return Manifest{}, err
	}
	err = datadir.Restore(ctx, at, store.Restoration{
		Schema: in.Schema,
		Load:   func(tx *store.Tx) error { return in.load(ctx, tx) },
		Finish: func(tx *store.Tx) error {
			// Messages may have been sent since. Only a leaver's does no harm twice, and harm if lost.
			return errors.Join(tx.DropMessagesExcept(ctx, federation.LeaverChannel), tx.Clear(ctx, func(name string) bool { return slices.Contains(transient, name) }))
		},
	}, ring)
	if err != nil {
		return Manifest{}, err
	}
	if err := record(ctx, at, in.Manifest, now); err != nil {
		return Manifest{}, fmt.Errorf("the data is restored, but did not open; run `audit verify` with the same --data, --database and --key-file: %w", err)
	}
	return in.Manifest, nil
}

// record audits a restore. Opening also makes the folder remember its database and key file.
func record(ctx context.Context, at datadir.Location, m Manifest, now time.Time) error {
	data, err := datadir.Open(ctx, at, now)
	if err != nil {
		return err
	}
	defer data.Store.Close()
	log, err := audit.Open(ctx, data.Store, data.Ring, at.Dir, func() time.Time { return now })
	if err != nil {
		return err
	}
	err = data.Store.Write(ctx, func(tx *store.Tx) error {
		return tx.Audit(ctx, store.Event{At: now, Action: store.BackupRestored, Outcome: store.OK, Detail: "taken=" + m.TakenAt().Format(time.RFC3339)})
	})
	return errors.Join(err, log.Seal(ctx))
}

func (r *reader) load(ctx context.Context, tx *store.Tx) error {
	tables, err := tx.Tables(ctx)
	if err != nil {
		return err
	}
	for _, saved := range r.Tables {
		i := slices.IndexFunc(tables, func(t store.Table) bool { return t.Name == saved.Name })
		if i < 0 {
			err = r.skipTable(saved)
		} else {
			err = r.loadTable(ctx, tx, saved, tables[i])
		}
		if err != nil {
			return fmt.Errorf("restore %s: %w", saved.Name, err)
		}
	}
	// Only the end of the stream proves that the file is whole.
	if err := r.items.Skip(); !errors.Is(err, io.EOF) {
		return cmp.Or(err, errDamaged)
	}
	return nil
}

// skipTable passes over an operator's own table, whose definition a backup does not hold.
func (r *reader) skipTable(saved table) error {
	r.Skipped = append(r.Skipped, saved.Name)
	for {
		var row []any
		if err := r.items.Decode(&row); err != nil || row == nil {
			return err
		}
	}
}

func (r *reader) loadTable(ctx context.Context, tx *store.Tx, saved table, into store.Table) error {
	for more := true; more; {
		var batch [][]any
		for start := r.items.NumBytesRead(); more && len(batch) < batchRows && r.items.NumBytesRead()-start < batchBytes; {
			var row []any
			if err := r.items.Decode(&row); err != nil {
				return err
			}
			if more = row != nil; more {
				batch = append(batch, row)
			}
		}
		if len(batch) > 0 {
			if err := tx.Insert(ctx, into, saved.Columns, batch); err != nil {
				return err
			}
		}
	}
	return tx.SetSequence(ctx, into, saved.Sequence)
}
