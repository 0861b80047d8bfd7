package datadir

import (
	"bytes"
	"database/sql"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/store"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// damaged returns open data whose database has since suffered the statement.
func damaged(t *testing.T, statement string) (*Data, Location) {
	at := Location{Dir: t.TempDir()}
	data := must(Open(t.Context(), at, time.Now()))
	t.Cleanup(func() { data.Store.Close() })
	db := must(sql.Open("sqlite", filepath.Join(at.Dir, sqliteName)))
	defer db.Close()
	must(db.ExecContext(t.Context(), statement))
	return data, at
}

func refusalToOpen(t *testing.T, at Location) error {
	data, err := Open(t.Context(), at, time.Now())
	if err == nil {
		data.Store.Close()
	}
	return err
}

func TestADatabaseThatLostItsDataKeysDoesNotOpen(t *testing.T) {
	_, at := damaged(t, `DELETE FROM keys WHERE purpose = 'data'`)
	if err := refusalToOpen(t, at); !errors.Is(err, errLostKeys) {
		t.Errorf("got %v", err)
	}
}

func TestNothingStandsInForALostIndexKey(t *testing.T) {
	data, at := damaged(t, `DELETE FROM keys WHERE purpose = 'index'`)
	if _, err := data.RotateData(t.Context(), time.Now()); !errors.Is(err, errLostKeys) {
		t.Errorf("rotating: %v", err)
	}
	other := wrap(must(readMaster(data.keyFile)).ring, indexPurpose, 2, seal.NewKey())
	if err := data.Store.Write(t.Context(), func(tx *store.Tx) error { return tx.AddKey(t.Context(), other, time.Now()) }); err != nil {
		t.Fatal(err)
	}
	if err := refusalToOpen(t, at); !errors.Is(err, errLostKeys) {
		t.Errorf("opening: %v", err)
	}
}

func TestNoRotationOrBackupLeavesADataKeyBehind(t *testing.T) {
	data, _ := damaged(t, `UPDATE keys SET generation = 2 WHERE purpose = 'data'`)
	before := must(os.ReadFile(data.keyFile))
	if _, err := data.RotateMaster(t.Context(), time.Now()); !errors.Is(err, seal.ErrUnreadable) || !bytes.Equal(before, must(os.ReadFile(data.keyFile))) {
		t.Errorf("the rotation changed the key file, or ended in %v", err)
	}
	err := data.Store.Write(t.Context(), func(tx *store.Tx) error {
		_, err := data.ExportKeys(t.Context(), tx, data.Ring)
		return err
	})
	if err == nil || !strings.Contains(err.Error(), "run this again") {
		t.Errorf("the export ended in %v", err)
	}
}

func TestSettingsOfANewerReleaseAreRefusedBeforeAnythingIsMade(t *testing.T) {
	at := Location{Dir: t.TempDir()}
	if err := createJSON(filepath.Join(at.Dir, settingsName), settings{Version: fileVersion + 1}); err != nil {
		t.Fatal(err)
	}
	if err, files := refusalToOpen(t, at), must(os.ReadDir(at.Dir)); err == nil || !strings.Contains(err.Error(), "upgrade") || len(files) != 1 {
		t.Errorf("got %v, and the files %v", err, files)
	}
}

func TestAFolderThatAnotherDatabaseClaimedFirstIsNotTakenOver(t *testing.T) {
	data, at := damaged(t, `UPDATE installation SET id = 'another'`)
	// With no settings in hand, as when two first commands race.
	if err := data.attach(t.Context(), at, settings{}, time.Now()); err == nil || !strings.Contains(err.Error(), "not the database") {
		t.Errorf("got %v", err)
	}
}
