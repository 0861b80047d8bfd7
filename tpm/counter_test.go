//go:build linux

package tpm

import (
	"context"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/google/go-tpm/tpm2"

	"example.com/keybridge/internal/authdata"
	"example.com/keybridge/internal/statefile"
	"example.com/keybridge/protocol"
)

// TestMain lets a test run this binary as a second bridge.
func TestMain(m *testing.M) {
	if len(os.Args) == 5 && os.Args[1] == "bridge" {
		otherBridge(Config{Path: os.Args[2], Dir: os.Args[3]}, os.Args[4] == "full disk")
		return
	}
	m.Run()
}

func otherBridge(c Config, fullDisk bool) {
	// Unlike a read-only folder, a size limit stops root too.
	if fullDisk && syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 100, Max: 100}) != nil {
		os.Exit(1)
	}
	for range 10 {
		a, err := New(c).Get(context.Background(), nil, signIn(), user())
		if a == nil {
			fmt.Println(err)
			continue
		}
		data, _ := authdata.Parse(a.AuthenticatorData)
		fmt.Printf("signed %d\n", data.Counter)
	}
}

func (d *desk) runBridge(mode string) string {
	out, err := exec.CommandContext(d.Context(), os.Args[0], "bridge", d.sim.Path(), d.dir, mode).Output()
	if err != nil {
		d.Errorf("%v: %s", err, out)
	}
	return string(out)
}

func TestConcurrentProcessesNeverShareACounterValue(t *testing.T) {
	d := newDesk(t)
	e := d.enrol("preparer-1", protocol.Required)
	var outputs [4]string
	var wg sync.WaitGroup
	for i := range outputs {
		wg.Go(func() { outputs[i] = d.runBridge("") })
	}
	wg.Wait()
	seen := map[string]bool{}
	for _, line := range regexp.MustCompile(`signed \d+`).FindAllString(fmt.Sprint(outputs), -1) {
		seen[line] = true
	}
	if next := d.sign(e); len(seen) != 40 || next != 42 {
		t.Errorf("%d distinct counters, then %d: %v", len(seen), next, outputs)
	}
}

// swtpm serves one client at a time, which would hide a missing lock from the
// test above. /dev/tpmrm0 does not.
func TestStoreIsLockedWhileSigning(t *testing.T) {
	d := newDesk(t)
	e := d.enrol("preparer-1", protocol.Discouraged)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	d.tap(func(code tpm2.TPMCC, _, reply []byte) []byte {
		if unlock, err := statefile.Lock(ended, filepath.Join(d.dir, "lock")); err == nil {
			unlock()
			t.Errorf("the store is unlocked during command %#x", code)
		}
		return reply
	})
	d.sign(e)
}

func TestNoSignatureLeavesWhenTheCounterCannotBeSaved(t *testing.T) {
	d := newDesk(t)
	e := d.enrol("preparer-1", protocol.Required)
	if out := d.runBridge("full disk"); strings.Count(out, errStorage.detail) != 10 {
		t.Errorf("on a full disk: %s", out)
	}
	if counter := d.sign(e); counter != 2 {
		t.Errorf("counter %d, want 2", counter)
	}
	d.wantHandles(0)
}

func TestSigningRemovesWhatAKilledBridgeLeftUnfinished(t *testing.T) {
	d := newDesk(t)
	c := d.enrol("preparer-1", protocol.Discouraged)
	sites, err := filepath.Glob(filepath.Join(d.dir, "credentials", "*"))
	d.ok(err)
	unfinished := filepath.Join(sites[0], ".new-1")
	d.ok(os.WriteFile(unfinished, nil, 0o600))
	d.sign(c)
	if _, err := os.Stat(unfinished); err == nil {
		t.Error("the file is still there")
	}
}

func TestCounterAndKeySurviveRestarts(t *testing.T) {
	d := newDesk(t)
	e := d.enrol("preparer-1", protocol.Required)
	link := filepath.Join(shortDir(t), "s")
	bridge := New(Config{Path: link, Dir: d.dir})
	for want := uint32(2); want < 8; want += 2 {
		d.ok(d.sim.Close())
		d.auth = bridge
		d.refused(d.fail(t.Context(), signIn(e), user()), protocol.CodeDeviceUnavailable)
		d.start()
		fresh := d.sign(e)
		_ = os.Remove(link)
		d.ok(os.Symlink(d.sim.Path(), link))
		d.auth = bridge
		if running := d.sign(e); fresh != want || running != want+1 {
			t.Errorf("counters %d and %d, want %d and the next", fresh, running, want)
		}
	}
}

func TestCounterNeverWraps(t *testing.T) {
	d := newDesk(t)
	e := d.enrol("preparer-1", protocol.Discouraged)
	c, err := store{d.dir}.credential(site, e.id)
	d.ok(err)
	c.Counter = math.MaxUint32
	d.ok(store{d.dir}.saveCredential(c))
	d.refusedAs(d.fail(t.Context(), signIn(e), user()), errCounterSpent)
	d.replace(e)
}
