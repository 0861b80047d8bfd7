package datadir

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"example.com/keybridge/verifier/internal/store"
)

// Move takes a folder's data from SQLite to move.Address. The folder keeps its master key.
func Move(ctx context.Context, dir string, move store.Move) error {
	var saved settings
	path := filepath.Join(dir, settingsName)
	if err := readJSON(path, &saved); err != nil {
		return err
	} else if saved.Database != "" {
		return fmt.Errorf("%s keeps its data in PostgreSQL already; to change databases use `backup` and `restore`", dir)
	}
	move.Path, saved.Database = filepath.Join(dir, sqliteName), move.Address
	move.Switch = func() error { return writeJSON(path, saved, os.Rename) }
	return move.Run(ctx)
}
