//go:build linux

package bridgeload

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/keybridge/protocol"
)

// BenchmarkStart times a start up to the first answer, beside a run of the same
// program that only prints its version.
func BenchmarkStart(b *testing.B) {
	program := newBridge(b, b.TempDir())
	var serving, bare []time.Duration
	for b.Loop() {
		began := time.Now()
		bridge := serve(b, program)
		check(b, bridge.Call(b.Context(), "/v1/status", nil, new(protocol.Status)))
		serving = append(serving, time.Since(began))
		check(b, bridge.end(syscall.SIGTERM))

		began = time.Now()
		_, err := program.Run(b.Context(), "--version")
		check(b, err)
		bare = append(bare, time.Since(began))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(milliseconds(median(serving)), "serving-ms")
	b.ReportMetric(milliseconds(median(bare)), "version-ms")
}

// BenchmarkRest watches a bridge that has served 100 sign-ins, beside one that
// has served nothing.
func BenchmarkRest(b *testing.B) {
	const watch = 20 * time.Second
	fresh := serve(b, newBridge(b, b.TempDir()))
	used := serve(b, newBridge(b, b.TempDir(), "KEYBRIDGE_PINENTRY="+string(newUser(b)), "KEYBRIDGE_TPM="+startTPM(b)))
	c, err := used.enrol(b.Context(), protocol.TPM, protocol.Required)
	check(b, err)
	c.device = "" // so that it looks for keys and loads the card library too
	for range 100 {
		_, err := used.signIn(b.Context(), c)
		check(b, err)
	}
	bridges := map[string]process{"fresh": fresh, "used": used}
	before := map[string]time.Duration{"fresh": fresh.cpu(b), "used": used.cpu(b)}
	for b.Loop() {
		time.Sleep(watch)
	}
	b.ReportMetric(0, "ns/op")
	for name, p := range bridges {
		var kibibytes float64
		_, err := fmt.Sscan(status(p.cmd.Process.Pid, "VmRSS"), &kibibytes)
		check(b, err)
		b.ReportMetric(kibibytes*1024/1e6, name+"-resident-MB")
		b.ReportMetric(100*(p.cpu(b)-before[name]).Seconds()/b.Elapsed().Seconds(), name+"-CPU-%")
	}
}

// cpu reads the process's own clock, since /proc counts only in ticks of 10 ms.
func (p process) cpu(t testing.TB) time.Duration {
	const scheduled = 2 // the ID is what clock_getcpuclockid(3) would give
	var spent unix.Timespec
	check(t, unix.ClockGettime(int32(^p.cmd.Process.Pid<<3|scheduled), &spent))
	return time.Duration(spent.Nano())
}
