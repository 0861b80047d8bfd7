// Package statefile keeps the bridge's private files: replaced whole, durable
// before the write returns, and never read from a format newer than we know.
package statefile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const tempPrefix = ".new-"

// An audience is who may read a file.
type audience int

const (
	owner audience = iota
	everyone
)

// Write replaces the file at path. After a crash it holds the old content or
// the new, never a mixture.
func Write(path string, data []byte) error { return write(path, data, owner) }

func write(path string, data []byte, readers audience) error {
	dir := filepath.Dir(path)
	if err := MakeDir(dir); err != nil {
		return err
	}
	f, err := createTemp(dir, readers)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = errors.Join(err, f.Sync(), f.Close()); err == nil {
		err = replace(f.Name(), path)
	}
	if err != nil {
		_ = os.Remove(f.Name()) // gone already if only the last sync failed
	}
	return err
}

// Sweep removes from dir the unfinished files of writers that were killed. The
// caller holds a lock that keeps other writers out.
func Sweep(dir string) {
	entries, _ := os.ReadDir(dir) // what is missed now is swept next time
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), tempPrefix) {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
}

// Save writes v as JSON. Its type has a "version" member, which [Load] checks.
func Save(path string, v any) error { return save(path, v, owner) }

// Publish is [Save] for an administrator's file that every user may read.
func Publish(path string, v any) error { return save(path, v, everyone) }

func save(path string, v any, readers audience) error {
	data, err := encode(v)
	if err != nil {
		return err
	}
	return write(path, data, readers)
}

func encode(v any) ([]byte, error) {
	data, err := json.MarshalIndent(v, "", "  ")
	return append(data, '\n'), err
}

// Load reads a JSON file whose "version" is between 1 and newest. A missing
// file gives an error that wraps [os.ErrNotExist].
func Load(path string, newest int, v any) error {
	data, err := read(path)
	if err != nil {
		return err
	}
	return parse(path, data, newest, v)
}

// asUTF8 undoes what editors on Windows do: a byte-order mark, or UTF-16.
func asUTF8(path string, data []byte) ([]byte, error) {
	data, _, err := transform.Bytes(unicode.BOMOverride(encoding.Nop.NewDecoder()), data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if !utf8.Valid(data) {
		return nil, fmt.Errorf("%s is not Unicode text: save it as UTF-8", path)
	}
	return data, nil
}

func parse(path string, data []byte, newest int, v any) error {
	data, err := asUTF8(path, data)
	if err != nil {
		return err
	}
	var header struct {
		Version  int `json:"version"`
		Envelope int `json:"envelope"`
	}
	if err := decode(path, data, &header); err != nil {
		return err
	}
	switch {
	case header.Envelope > 0:
		return fmt.Errorf("%s: %w: Windows encrypted it, so use it there", path, ErrForeign)
	case header.Version < 1:
		return fmt.Errorf(`%s has no "version": restore it from a backup`, path)
	case header.Version > newest:
		return fmt.Errorf("%s has format version %d and this program reads up to %d: upgrade Keybridge", path, header.Version, newest)
	}
	return decode(path, data, v)
}

func decode(path string, data []byte, v any) error {
	err := json.Unmarshal(data, v)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("%s, line %d: %w", path, 1+bytes.Count(data[:syntax.Offset], []byte("\n")), err)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("%s: %q has the wrong type of value (%s)", path, mismatch.Field, mismatch.Value)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}
