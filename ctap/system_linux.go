//go:build cgo

package ctap

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// executable, unlike the file's name, is still the same program after an upgrade.
func executable() (string, error) { return "/proc/self/exe", nil }

func forbidTracing() error { return unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) }

// hold returns a path without links, and keeps its device file open so that the
// kernel cannot give that path to another key.
func hold(link string) (path string, present func() bool, err error) {
	var node *os.File
	if path, err = filepath.EvalSymlinks(link); err == nil {
		node, err = os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY, 0)
	}
	if errors.Is(err, fs.ErrPermission) {
		return "", nil, statusNoPermission
	} else if err != nil {
		return "", nil, statusRemoved
	}
	return path, func() bool {
		held, err := node.Stat()
		if err != nil {
			return false
		}
		named, err := os.Stat(path)
		return err == nil && os.SameFile(held, named)
	}, nil
}

// awaitQuiet drops what the key has still to say. Unlike hidraw, a virtual key's
// terminal keeps unread answers for its next reader.
func awaitQuiet(path string) {
	node, err := os.OpenFile(path, os.O_RDONLY|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	if err != nil {
		return
	}
	defer node.Close()
	var report [64]byte
	// Another program can keep a key talking for as long as it likes.
	for end := time.Now().Add(5 * quiet); err == nil && time.Now().Before(end) && node.SetReadDeadline(time.Now().Add(quiet)) == nil; {
		_, err = node.Read(report[:])
	}
}
