//go:build linux

package bridgeload

import (
	"cmp"
	"encoding/json"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"example.com/keybridge/internal/dialog"
	"example.com/keybridge/internal/rig/pcscd"
	"example.com/keybridge/internal/sim/fidokey"
	"example.com/keybridge/internal/sim/pivcard"
	"example.com/keybridge/protocol"
)

// envTimings names a file for TestSignInsAreTimedAtTheDevice to write to.
const envTimings = "KEYBRIDGE_TEST_TIMINGS"

// A timing is the medians of one sort of sign-in.
type timing struct {
	Name          string
	Whole, Device time.Duration
	// Dialog is a run of the pinentry program alone. One is part of Whole.
	Dialog time.Duration
}

// BenchmarkSignIn reports the time that the bridge adds to the device's own.
// The pcscd rig takes only tests, so a test does the measuring.
func BenchmarkSignIn(b *testing.B) {
	file := filepath.Join(b.TempDir(), "timings")
	cmd := exec.CommandContext(b.Context(), os.Args[0], "-test.v", "-test.run=^TestSignInsAreTimedAtTheDevice$")
	cmd.Env = append(os.Environ(), envTimings+"="+file)
	out, err := cmd.CombinedOutput()
	text, unwritten := os.ReadFile(file)
	var timings []timing
	if err = cmp.Or(err, unwritten, json.Unmarshal(text, &timings)); err != nil {
		b.Fatalf("%v\n%s", err, out)
	}
	for _, m := range timings {
		b.Run(m.Name, func(b *testing.B) {
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(milliseconds(m.Whole-m.Device), "added-ms")
			b.ReportMetric(milliseconds(m.Device), "device-ms")
			b.ReportMetric(milliseconds(m.Whole), "whole-ms")
			b.ReportMetric(milliseconds(m.Dialog), "dialog-ms")
		})
	}
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

func TestSignInsAreTimedAtTheDevice(t *testing.T) {
	pcscd.Run(t, func(t *testing.T, readers *pcscd.Daemon) {
		var spent stopwatch
		key, err := fidokey.Start(fidokey.Config{PIN: pin, Intercept: spent.intercept})
		check(t, err)
		defer key.Close()
		card, err := pivcard.Open(pivcard.Config{PIN: pin, Intercept: spent.intercept})
		check(t, err)
		readers.Insert(t, 0, card)
		u := newUser(t)
		bridge := serve(t, newBridge(t, t.TempDir(), "KEYBRIDGE_PINENTRY="+string(u),
			"KEYBRIDGE_FIDO_DEVICES="+key.Path(), "KEYBRIDGE_TPM="+spent.relay(t, startTPM(t))))

		file, rounds := os.Getenv(envTimings), 1
		if file != "" {
			rounds = 301
		}
		var timings []timing
		measure := func(name string, c *credential) {
			whole, device, asking := make([]time.Duration, rounds), make([]time.Duration, rounds), make([]time.Duration, rounds)
			for i := range rounds {
				spent.Store(0)
				whole[i], err = bridge.signIn(t.Context(), c)
				check(t, err)
				if device[i] = time.Duration(spent.Load()); device[i] == 0 || device[i] >= whole[i] {
					t.Fatalf("%s: the device took %v of %v", name, device[i], whole[i])
				}
				began := time.Now()
				check(t, dialog.Pinentry(u).Confirm(t.Context(), dialog.Message{}))
				asking[i] = time.Since(began)
			}
			timings = append(timings, timing{name, median(whole), median(device), median(asking)})
		}
		for _, kind := range []protocol.Kind{protocol.FIDO, protocol.PIV, protocol.TPM} {
			if kind != protocol.PIV { // a card always takes its PIN
				c, err := bridge.enrol(t.Context(), kind, protocol.Discouraged)
				check(t, err)
				measure(string(kind)+"/no-PIN", c)
			}
			c, err := bridge.enrol(t.Context(), kind, protocol.Required)
			check(t, err)
			measure(string(kind)+"/PIN", c)
			c.device = "" // the bridge must ask all three which holds it
			measure(string(kind)+"/PIN-among-three", c)
		}
		if file != "" {
			text, err := json.Marshal(timings)
			check(t, cmp.Or(err, os.WriteFile(file, text, 0o600)))
		}
	})
}

// A stopwatch adds up the time between a command's arrival at a device and its
// answer. None of the bridge's code runs in that time.
type stopwatch struct{ atomic.Int64 }

func (s *stopwatch) intercept(_ []byte, answer func() []byte) []byte {
	began := time.Now()
	reply := answer()
	s.Add(int64(time.Since(began)))
	return reply
}

// relay returns a socket in front of swtpm. Its extra hop counts against the bridge.
func (s *stopwatch) relay(t *testing.T, swtpm string) string {
	listener, err := net.Listen("unix", swtpm+".timed")
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for bridge, err := listener.Accept(); err == nil; bridge, err = listener.Accept() {
			if chip, err := net.Dial("unix", swtpm); err == nil {
				s.pass(bridge, chip)
				_ = chip.Close()
			}
			_ = bridge.Close()
		}
	}()
	return listener.Addr().String()
}

// pass relies on each side writing a message whole.
func (s *stopwatch) pass(bridge, chip net.Conn) {
	buffer := make([]byte, 4096)
	for n, err := bridge.Read(buffer); err == nil; n, err = bridge.Read(buffer) {
		_, _ = bridge.Write(s.intercept(nil, func() []byte {
			_, _ = chip.Write(buffer[:n])
			n, _ = chip.Read(buffer)
			return buffer[:n]
		}))
	}
}
