//go:build linux

// Package bridgeload measures the bridge, and runs it through faults. The
// TestSoak tests are short unless KEYBRIDGE_TEST_SOAK=1.
package bridgeload

import (
	"bufio"
	"cmp"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/keybridge/internal/launch"
	"example.com/keybridge/internal/rig"
	"example.com/keybridge/protocol"
)

const (
	rpID = "tax.example.com"
	site = "https://" + rpID
	pin  = "73917391"
)

var bin string

func TestMain(m *testing.M) {
	var remove func()
	bin, remove = rig.Build("cmd/keybridge")
	defer remove()
	m.Run()
}

func size(usual, soak int) int {
	if os.Getenv("KEYBRIDGE_TEST_SOAK") == "1" {
		return soak
	}
	return usual
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantCode(t testing.TB, err error, code protocol.Code) {
	t.Helper()
	if protocol.CodeOf(err) != code {
		t.Fatalf("got %v, want %s", err, code)
	}
}

func eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !condition(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting until %s", what)
		}
	}
}

func median[T cmp.Ordered](values []T) T { return slices.Sorted(slices.Values(values))[len(values)/2] }

// newBridge returns a bridge that allows the site.
func newBridge(t testing.TB, home string, env ...string) launch.Program {
	t.Helper()
	p := launch.Bridge(bin, home, env...)
	_, err := p.Run(t.Context(), "allow", site)
	check(t, err)
	return p
}

// A process is `keybridge serve`, as it runs with hardware.
type process struct {
	page
	cmd *exec.Cmd
}

func serve(t testing.TB, p launch.Program) process {
	t.Helper()
	cmd := p.Command(t.Context(), "serve", "--port", "0")
	output, err := cmd.StdoutPipe()
	check(t, err)
	check(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the test's context kills it
	line, err := bufio.NewReader(output).ReadString('\n')
	check(t, err)
	return process{pageAt(strings.TrimSpace(strings.TrimPrefix(line, "listening on "))), cmd}
}

// end returns how the process took the signal.
func (p process) end(signal syscall.Signal) error {
	return cmp.Or(p.cmd.Process.Signal(signal), p.cmd.Wait())
}

func pageAt(url string) page {
	return page{launch.Client{URL: url, Header: http.Header{"Origin": {site}}, Transport: new(http.Transport)}}
}

// status returns a field of a process's status, or "" if it has gone.
func status(pid int, field string) string {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(text), "\n"+field+":")
	value, _, _ := strings.Cut(strings.TrimSpace(rest), "\n")
	return value
}

func running(pid int) bool {
	state := status(pid, "State")
	return state != "" && state[0] != 'Z'
}

// children counts zombies too. In a namespace with its parent's /proc, "self"
// still names this process.
func children(t testing.TB) int {
	t.Helper()
	self, err := os.Readlink("/proc/self")
	check(t, err)
	all, err := filepath.Glob("/proc/[0-9]*")
	check(t, err)
	return len(slices.DeleteFunc(all, func(dir string) bool {
		pid, _ := strconv.Atoi(filepath.Base(dir))
		return status(pid, "PPid") != self
	}))
}
