package postgres

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

// unprivileged says how to run PostgreSQL, which refuses to be root, in dir.
// The server dies with a test that crashes.
func unprivileged(t testing.TB, dir string) *syscall.SysProcAttr {
	t.Helper()
	attr := &syscall.SysProcAttr{Pdeathsig: syscall.SIGQUIT}
	if os.Geteuid() == 0 {
		const nobody = 65534
		if err := filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error { return os.Lchown(path, nobody, nobody) }); err != nil { //nolint:gosec // our own new folder
			t.Fatal(err)
		}
		attr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	}
	return attr
}
