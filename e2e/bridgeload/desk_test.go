//go:build linux

package bridgeload

import (
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"

	"example.com/keybridge/internal/rig"
	"example.com/keybridge/internal/sim/swtpm"
)

// A user is the path of a pinentry program. Its mood says how it answers.
type user string

type mood string

const (
	agrees  mood = "agrees"
	refuses mood = "refuses"
	away    mood = "away"
)

func newUser(t testing.TB) user {
	u := user(filepath.Join(t.TempDir(), "pinentry"))
	check(t, os.WriteFile(string(u), []byte(`#!/bin/sh
read -r mood <"$0.mood"
echo OK
while read -r line; do
  case "$mood $line" in
    "agrees GETPIN") echo "D `+pin+`"; echo OK ;;
    "refuses GETPIN") echo "ERR 99" ;;
    "away GETPIN") echo $$ >"$0.open" ;;
    *) echo OK ;;
  esac
done
`), 0o700))
	u.set(t, agrees)
	return u
}

func (u user) set(t testing.TB, m mood) {
	check(t, os.RemoveAll(string(u)+".open"))
	check(t, os.WriteFile(string(u)+".mood", []byte(m+"\n"), 0o600))
}

// awaitDialog returns the process of the PIN dialog that an absent user leaves open.
func (u user) awaitDialog(t testing.TB) (pid int) {
	t.Helper()
	eventually(t, "the dialog opens", func() bool {
		text, _ := os.ReadFile(string(u) + ".open")
		pid, _ = strconv.Atoi(strings.TrimSpace(string(text)))
		return pid != 0
	})
	return pid
}

func startTPM(t testing.TB) (socket string) {
	t.Helper()
	rig.Program(t, "swtpm")
	chip, err := swtpm.Start(t.Context(), t.TempDir())
	check(t, err)
	t.Cleanup(func() { check(t, chip.Close()) })
	return chip.Path()
}

// handles counts the objects and sessions in a TPM.
func handles(t testing.TB, socket string) (n int) {
	t.Helper()
	conn, err := net.Dial("unix", socket)
	check(t, err)
	defer conn.Close()
	for _, kind := range []tpm2.TPMHT{tpm2.TPMHTTransient, tpm2.TPMHTHMACSession, tpm2.TPMHTPolicySession} {
		reply, err := tpm2.GetCapability{Capability: tpm2.TPMCapHandles, Property: uint32(kind) << 24, PropertyCount: 64}.Execute(transport.FromReadWriter(conn))
		check(t, err)
		list, err := reply.CapabilityData.Data.Handles()
		check(t, err)
		n += len(list.Handle)
	}
	return n
}
