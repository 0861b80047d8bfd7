package load

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"example.com/keybridge/internal/rig"
	"example.com/keybridge/internal/rig/postgres"
)

// withSmallDisk runs the test again with mounts of its own, and there calls test.
func withSmallDisk(t *testing.T, megabytes int, test func(disk string)) {
	const inside = "KEYBRIDGE_TEST_OWN_MOUNTS"
	if os.Getenv(inside) == "" {
		unshare := []string{"--mount"}
		if os.Geteuid() != 0 { // and it stays so, since PostgreSQL refuses to be root
			unshare = append(unshare, "--map-current-user", "--keep-caps")
		}
		again := exec.Command(rig.Program(t, "unshare"), append(unshare, must(os.Executable()), "-test.v", "-test.run", "^"+t.Name()+"$")...)
		again.Env = append(os.Environ(), inside+"=1")
		if exec.Command(again.Path, append(unshare, "true")...).Run() != nil {
			rig.Missing(t, "mount namespaces")
		}
		out, err := again.CombinedOutput()
		if t.Logf("%s", out); err != nil {
			t.Fatal(err)
		}
		return
	}
	t.TempDir() // so that the logs' folder is on the usual disk
	disk := must(os.MkdirTemp("", "keybridge-disk-"))
	must(0, syscall.Mount("tmpfs", disk, "tmpfs", 0, fmt.Sprintf("size=%dm", megabytes)))
	t.Cleanup(func() { _, _ = syscall.Unmount(disk, syscall.MNT_DETACH), os.Remove(disk) })
	test(disk)
}

// fill leaves a disk full until sign-ins fail.
func (s *storm) fill(disk string) (free func()) {
	s.rages()
	before, filler := s.failures.Load(), must(os.Create(filepath.Join(disk, "filler")))
	for err := error(nil); err == nil; {
		_, err = filler.Write(make([]byte, 64<<10))
	}
	s.eventually("writes fail", func() bool { return s.failures.Load() > before+clients })
	return func() { must(0, errors.Join(filler.Close(), os.Remove(filler.Name()))) }
}

func TestSoakServiceReturnsAfterAFullDisk(t *testing.T) {
	withSmallDisk(t, scaled(48, 256), func(disk string) {
		c := newCrowd(t, filepath.Join(disk, "data"), "", 4*clients)
		p := serve(t, c.dir)
		s := c.storm(p)
		for range scaled(1, 10) {
			free := s.fill(disk)
			c.becomesReady(p, false)
			free()
			c.becomesReady(p, true)
		}
		s.rages()
		s.leftNoHarm("")
	})
}

func TestSoakServiceReturnsAfterPostgreSQLsDiskWasFull(t *testing.T) {
	withSmallDisk(t, scaled(128, 256), func(disk string) {
		t.Setenv("TMPDIR", disk)
		pg := postgres.Start(t)
		database := pg.Database(t)
		c := newCrowd(t, t.TempDir(), database, 4*clients)
		p := serve(t, c.dir)
		s := c.storm(p)
		for range scaled(1, 10) {
			s.fill(disk)()
			if !pg.Answers(t) { // it exits if its log finds no room, and its service manager starts it again
				pg.Crash()
				pg.Resume(t)
			}
		}
		s.rages()
		s.leftNoHarm(database)
	})
}
