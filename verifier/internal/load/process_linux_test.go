package load

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/pprof"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/keybridge/verifier"
)

const (
	origin = "https://app.example.com"
	// asVerifier makes this test program the verifier, which saves building one.
	asVerifier = "KEYBRIDGE_TEST_AS_VERIFIER"
)

func TestMain(m *testing.M) {
	if os.Getenv(asVerifier) == "" {
		os.Exit(m.Run())
	}
	if path := os.Getenv("KEYBRIDGE_TEST_PROFILE"); path != "" {
		must(0, pprof.StartCPUProfile(must(os.Create(path))))
	}
	status := verifier.Main("test")
	pprof.StopCPUProfile()
	os.Exit(status)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// scaled is full under `make soak`, and otherwise small enough for CI.
func scaled(small, full int) int {
	if os.Getenv("KEYBRIDGE_TEST_SOAK") != "" {
		return full
	}
	return small
}

func command(args ...string) *exec.Cmd {
	cmd := exec.Command(must(os.Executable()), args...)
	cmd.Env = append(os.Environ(), asVerifier+"=1", "GORACE=halt_on_error=1 atexit_sleep_ms=0")
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// A process is a serving verifier.
type process struct {
	*exec.Cmd
	url, log string
}

func serve(t testing.TB, dir string, flags ...string) *process {
	t.Helper()
	p, ready := launch(t, dir, flags...)
	ready()
	return p
}

func launch(t testing.TB, dir string, flags ...string) (_ *process, ready func()) {
	p := &process{Cmd: command(append([]string{"serve", "--data", dir, "--origin", origin, "--listen", "127.0.0.1:0"}, flags...)...), log: filepath.Join(t.TempDir(), "log")}
	log, out := must(os.Create(p.log)), must(p.StdoutPipe())
	defer log.Close()
	p.Stderr = log
	must(0, p.Start())
	t.Cleanup(p.kill)
	return p, func() {
		t.Helper()
		line, err := bufio.NewReader(out).ReadString('\n')
		if p.url = strings.TrimSpace(strings.TrimPrefix(line, "listening on ")); err != nil {
			t.Fatalf("the verifier did not start:\n%s", must(os.ReadFile(p.log)))
		}
	}
}

func (p *process) kill() {
	_ = p.Process.Kill()
	_ = p.Wait()
}

func (p *process) stop() error {
	must(0, p.Process.Signal(syscall.SIGTERM))
	return p.Wait()
}

// cpu is the time that a process and its children have run, those that ended included.
func cpu(pid int) time.Duration {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return 0
	}
	var total time.Duration
	for _, ticks := range strings.Fields(string(stat[bytes.LastIndexByte(stat, ')'):]))[12:16] {
		total += time.Duration(must(strconv.Atoi(ticks))) * 10 * time.Millisecond
	}
	children, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", pid))
	for child := range strings.FieldsSeq(string(children)) {
		total += cpu(must(strconv.Atoi(child)))
	}
	return total
}

// peakMB is the most memory that has been resident.
func (p *process) peakMB() float64 {
	_, rest, _ := strings.Cut(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Process.Pid)))), "VmHWM:")
	return must(strconv.ParseFloat(strings.Fields(rest)[0], 64)) * 1024 / 1e6
}
