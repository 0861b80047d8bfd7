//go:build linux

// Package e2e tests the built programs from outside.
package e2e

import (
	"path/filepath"
	"testing"
	"time"

	"example.com/keybridge/internal/launch"
	"example.com/keybridge/internal/rig"
	"example.com/keybridge/protocol"
)

const site = "https://tax.example.com"

var kinds = []protocol.Kind{protocol.FIDO, protocol.PIV, protocol.TPM}

var bin string

func TestMain(m *testing.M) {
	var remove func()
	bin, remove = rig.Build("cmd/keybridge", "cmd/keybridge-piv", "cmd/keybridge-verifier", "demo")
	defer remove()
	m.Run()
}

// must returns a function that unwraps a result or ends the test.
func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func wantCode(t *testing.T, err error, code protocol.Code) {
	t.Helper()
	if protocol.CodeOf(err) != code {
		t.Fatalf("got %q (%v), want %s", protocol.CodeOf(err), err, code)
	}
}

func newBridge(t *testing.T, env ...string) launch.Program {
	return launch.Bridge(bin, filepath.Join(t.TempDir(), "home"), env...)
}

func newVerifier(t *testing.T) launch.Program {
	return launch.Verifier(bin, filepath.Join(t.TempDir(), "data"))
}

func serveBridge(t *testing.T, p launch.Program, args ...string) *launch.Server {
	t.Helper()
	s := must(launch.StartBridge(t.Context(), p, site, args...))(t)
	t.Cleanup(s.Stop)
	return s
}

func serveVerifier(t *testing.T, p launch.Program, args ...string) *launch.Server {
	t.Helper()
	s := must(launch.StartVerifier(t.Context(), p, site, args...))(t)
	t.Cleanup(s.Stop)
	return s
}

func virtualBridge(t *testing.T, p launch.Program) *launch.Server {
	t.Helper()
	rig.Program(t, "swtpm")
	return serveBridge(t, p, "--virtual")
}

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting until %s", what)
		}
	}
}

// virtualStack is a virtual bridge, and a verifier that trusts its devices.
func virtualStack(t *testing.T, bridge, verifier launch.Program, args ...string) launch.Stack {
	t.Helper()
	s := launch.Stack{Bridge: virtualBridge(t, bridge), Verifier: serveVerifier(t, verifier, args...)}
	if err := launch.TrustVirtual(t.Context(), verifier, bridge); err != nil {
		t.Fatal(err)
	}
	return s
}
