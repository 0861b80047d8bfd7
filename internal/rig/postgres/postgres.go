// Package postgres starts a throw-away PostgreSQL for tests. It listens only on
// a socket in a private folder.
package postgres

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"example.com/keybridge/internal/rig"
)

// Password is in every URL, so that tests can look for it in logs.
const Password = "throw-away-password"

// Server is a running PostgreSQL.
type Server struct {
	bin, dir  string
	settings  []string
	process   *exec.Cmd
	databases atomic.Int32
}

// Start runs a server until the test ends. Each
// test that shares it takes a [Server.Database]. Settings are NAME=VALUE.
func Start(t testing.TB, settings ...string) *Server {
	t.Helper()
	// Not t.TempDir: a socket's path must be short, and another user may need to reach it.
	dir, err := os.MkdirTemp("", "keybridge-pg-")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	s := &Server{bin: binaries(t), dir: dir, settings: settings}
	s.initialise(t)
	s.Resume(t)
	t.Cleanup(s.Crash)
	return s
}

// Crash ends the server with no checkpoint, so that its next start recovers from the log.
func (s *Server) Crash() {
	_ = s.process.Process.Signal(syscall.SIGQUIT)
	_ = s.process.Wait()
}

// PID is the first process's, whose children do the work.
func (s *Server) PID() int { return s.process.Process.Pid }

// Resume starts the server on its data, and waits until it answers.
func (s *Server) Resume(t testing.TB) {
	t.Helper()
	log, err := os.Create(filepath.Join(s.dir, "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	s.process = exec.Command(filepath.Join(s.bin, "postgres"), "-D", "data", "-k", s.dir, "-p", "5432", "-h", "", "-N", "200", "-c", "shared_buffers=16MB")
	for _, setting := range s.settings {
		s.process.Args = append(s.process.Args, "-c", setting)
	}
	s.process.Dir, s.process.SysProcAttr, s.process.Stderr = s.dir, unprivileged(t, s.dir), log
	if err := s.process.Start(); err != nil {
		t.Fatal(err)
	}
	for deadline := time.Now().Add(time.Minute); !s.Answers(t); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.Crash()
			out, _ := os.ReadFile(log.Name())
			t.Fatalf("PostgreSQL did not start:\n%s", out)
		}
	}
}

// Answers reports whether the server takes a query now.
func (s *Server) Answers(t testing.TB) bool { return s.exec(t.Context(), "SELECT 1") == nil }

// Database creates an empty database and returns its URL.
func (s *Server) Database(t testing.TB) string {
	t.Helper()
	name := fmt.Sprint("test", s.databases.Add(1))
	if err := s.exec(t.Context(), "CREATE DATABASE "+name); err != nil {
		t.Fatal(err)
	}
	return s.url(name)
}

// Dump returns what pg_dump makes of the database at a URL.
func (s *Server) Dump(t testing.TB, database string) []byte {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), filepath.Join(s.bin, "pg_dump"), database).CombinedOutput()
	if err != nil {
		t.Fatalf("pg_dump: %v\n%s", err, out)
	}
	return out
}

// OnBothEngines runs a test on SQLite and on PostgreSQL. Each call of database
// gives a fresh value for the verifier's --database, which is "" for SQLite.
func OnBothEngines(t *testing.T, test func(t *testing.T, database func(testing.TB) string)) {
	t.Run("sqlite", func(t *testing.T) { test(t, func(testing.TB) string { return "" }) })
	t.Run("postgres", func(t *testing.T) { test(t, Start(t).Database) })
}

func (s *Server) url(database string) string {
	return fmt.Sprintf("postgres://keybridge:%s@/%s?port=5432&host=%s", Password, database, url.QueryEscape(s.dir))
}

func (s *Server) exec(ctx context.Context, statement string) error {
	conn, err := pgx.Connect(ctx, s.url("postgres"))
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, statement)
	return err
}

// binaries returns the folder of the server's programs, which Debian keeps off the PATH.
func binaries(t testing.TB) string {
	t.Helper()
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(found) > 0 {
		return filepath.Dir(found[len(found)-1])
	}
	return filepath.Dir(rig.Program(t, "initdb"))
}
