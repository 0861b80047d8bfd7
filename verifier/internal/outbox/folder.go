package outbox

import (
	"errors"
	"os"
	"path/filepath"

	"example.com/keybridge/verifier/internal/store"
)

// keep delivers to the local folder. Names sort by time, a file appears whole,
// and a second try replaces the first.
func (w *Worker) keep(letter store.Letter, extension string, content []byte) error {
	err := os.MkdirAll(w.Folder, 0o700)
	if err == nil {
		name := letter.CreatedAt.UTC().Format("20060102T150405.000000Z") + "-" + letter.ID + extension
		err = publish(filepath.Join(w.Folder, name), content)
	}
	if err != nil {
		return Failure("the mail folder cannot be written: " + describe(err))
	}
	return nil
}

func publish(path string, content []byte) error {
	file, err := os.CreateTemp(filepath.Dir(path), ".part-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.Write(content)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
