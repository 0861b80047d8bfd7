//go:build linux

// Package service tests the service and selftest commands of the built programs.
package service

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.com/keybridge/internal/rig"
)

// awkward has what a unit file would take for a specifier, a variable or a quote.
const awkward = `a b %h $HOME ${X} "c" d's \n é;`

var bin string

func TestMain(m *testing.M) {
	var remove func()
	bin, remove = rig.Build("cmd/keybridge", "cmd/keybridge-verifier")
	defer remove()
	m.Run()
}

// expect runs cmd, checks its exit status and returns its output.
func expect(t *testing.T, status int, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != status {
		t.Fatalf("%s: want status %d, got %v\n%s", cmd, status, err, out)
	}
	return strings.TrimSpace(string(out))
}

// put copies a file onto the throw-away machine.
func put(t *testing.T, from, to, mode string) string {
	t.Helper()
	expect(t, 0, exec.CommandContext(t.Context(), "install", "-D", "-m", mode, from, to))
	return to
}

func putProgram(t *testing.T, name, dir string) string {
	t.Helper()
	return put(t, filepath.Join(bin, name), filepath.Join(dir, name), "755")
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
