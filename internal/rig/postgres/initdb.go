package postgres

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"testing/fstest"
)

// pristine is what initdb made for this process's first server. A copy takes a tenth of its time.
var pristine struct {
	sync.Mutex
	files fstest.MapFS
}

func (s *Server) initialise(t testing.TB) {
	t.Helper()
	pristine.Lock()
	defer pristine.Unlock()
	data := filepath.Join(s.dir, "data")
	if pristine.files != nil {
		if err := os.CopyFS(data, pristine.files); err != nil {
			t.Fatal(err)
		}
		if err := os.Chmod(data, 0o700); err != nil { //nolint:gosec // a folder
			t.Fatal(err)
		}
		return
	}
	initdb := exec.CommandContext(t.Context(), filepath.Join(s.bin, "initdb"), "-D", "data", "-U", "keybridge", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
	initdb.Dir, initdb.SysProcAttr = s.dir, unprivileged(t, s.dir)
	if out, err := initdb.CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, out)
	}
	made, files := os.DirFS(data), fstest.MapFS{}
	err := fs.WalkDir(made, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if files[path] = (&fstest.MapFile{Mode: entry.Type()}); !entry.IsDir() {
			files[path].Data, err = fs.ReadFile(made, path)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	pristine.files = files
}
