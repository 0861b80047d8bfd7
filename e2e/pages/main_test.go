//go:build linux

// Package pages walks through the verifier's hosted pages in Chromium.
package pages

import (
	"net"
	"path/filepath"
	"strings"
	"testing"

	"example.com/keybridge/internal/launch"
	"example.com/keybridge/internal/rig"
	"example.com/keybridge/internal/rig/browser"
)

var bin string

func TestMain(m *testing.M) {
	var remove func()
	bin, remove = rig.Build("cmd/keybridge", "cmd/keybridge-verifier")
	defer remove()
	m.Run()
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// A site is a verifier on http://localhost:PORT, and a browser.
type site struct {
	*browser.Tab
	t        *testing.T
	origin   string
	program  launch.Program
	verifier *launch.Server
	// bridgePort is set by addBridge.
	bridgePort string
}

func newSite(t *testing.T, args ...string) *site {
	t.Helper()
	// The origin names the port, so that is chosen first.
	free := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	address := free.Addr().String()
	free.Close()
	s := &site{t: t, origin: "http://" + strings.Replace(address, "127.0.0.1", "localhost", 1), program: launch.Verifier(bin, filepath.Join(t.TempDir(), "data"))}
	s.verifier = must(launch.StartVerifier(t.Context(), s.program, s.origin, append(args, "--listen", address)...))(t)
	t.Cleanup(s.verifier.Stop)
	s.Tab = browser.Open(t)
	return s
}

// addBridge starts a virtual bridge whose devices the verifier trusts. The site needs --allow-virtual.
func (s *site) addBridge() {
	s.t.Helper()
	rig.Program(s.t, "swtpm")
	program := launch.Bridge(bin, filepath.Join(s.t.TempDir(), "home"))
	bridge := must(launch.StartBridge(s.t.Context(), program, s.origin, "--virtual"))(s.t)
	s.t.Cleanup(bridge.Stop)
	if err := launch.TrustVirtual(s.t.Context(), s.program, program); err != nil {
		s.t.Fatal(err)
	}
	s.bridgePort = bridge.URL[strings.LastIndex(bridge.URL, ":")+1:]
	// The pages then ask this port alone, and so no program that the test did not start.
	s.open("/signin")
	s.Eval(`localStorage.setItem("keybridge-ports", "` + s.bridgePort + `")`)
}

func (s *site) open(path string) { s.t.Helper(); s.Visit(s.origin + path) }

// run runs one of the verifier's commands.
func (s *site) run(args ...string) string {
	s.t.Helper()
	return must(s.program.Run(s.t.Context(), args...))(s.t)
}
