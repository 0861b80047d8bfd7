//go:build linux

package bridgeload

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/keybridge/internal/rig/pcscd"
	"example.com/keybridge/internal/statefile"
	"example.com/keybridge/protocol"
)

// appStatus asks for the status as a desktop program would.
func appStatus(ctx context.Context, home string) error {
	var at protocol.Endpoint
	if err := statefile.Load(filepath.Join(home, "bridge.json"), 1, &at); err != nil {
		return err
	}
	app := pageAt("http://bridge")
	app.Transport = &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) { return net.Dial("unix", at.Socket) }}
	return app.Call(ctx, "/v1/status", nil, new(protocol.Status))
}

func unfinishedFiles(t *testing.T, home string) []string {
	files, err := filepath.Glob(filepath.Join(home, "tpm", "credentials", "*", ".new-*"))
	check(t, err)
	return files
}

// churn enrols and signs in until a call fails. Most sign-ins use the first
// credential, so that a kill is likely to fall on a counter that is checked next.
func churn(ctx context.Context, p page, held *[]*credential, signIns *int) error {
	for i := 0; ; i++ {
		c, err := p.enrol(ctx, protocol.TPM, []protocol.Requirement{protocol.Required, protocol.Discouraged}[i%2])
		if err != nil {
			return err
		}
		*held = append(*held, c)
		for _, c := range []*credential{(*held)[0], c, (*held)[0], (*held)[0]} {
			if _, err := p.signIn(ctx, c); err != nil {
				return err
			}
			*signIns++
		}
	}
}

func TestSoakKillsLoseNoCredentialAndRepeatNoCounter(t *testing.T) {
	ctx, home, chip := t.Context(), t.TempDir(), startTPM(t)
	program := newBridge(t, home, "KEYBRIDGE_PINENTRY="+string(newUser(t)), "KEYBRIDGE_TPM="+chip)
	bridge := serve(t, program)
	first, err := bridge.enrol(ctx, protocol.TPM, protocol.Required)
	check(t, err)
	held := []*credential{first}
	var signIns, withHandles, withFiles int
	kills := size(8, 50)
	for range kills {
		ended := make(chan error)
		go func() { ended <- churn(ctx, bridge.page, &held, &signIns) }()
		time.Sleep(rand.N(300 * time.Millisecond))
		_ = bridge.end(syscall.SIGKILL)
		wantCode(t, <-ended, protocol.CodeUnavailable)
		withHandles += min(1, handles(t, chip))
		withFiles += min(1, len(unfinishedFiles(t, home)))

		bridge = serve(t, program)
		check(t, appStatus(ctx, home))
		_, err := bridge.signIn(ctx, first)
		check(t, err)
		if left := unfinishedFiles(t, home); len(left) > 0 {
			t.Fatalf("left behind: %v", left)
		}
	}
	for _, c := range held {
		_, err := bridge.signIn(ctx, c)
		check(t, err)
	}
	// A file that no page heard of must open too. The list passes over damaged ones.
	files, err := filepath.Glob(filepath.Join(home, "tpm", "credentials", "*", "*.json"))
	check(t, err)
	listed, err := program.Run(ctx, "credentials", "list", "--device", "tpm")
	check(t, err)
	if n := strings.Count(listed, "preparer-1"); n != len(files) {
		t.Errorf("%d of %d credential files open", n, len(files))
	}
	t.Logf("%d kills, %d enrolments, %d sign-ins; %d kills found handles in the TPM and %d an unfinished file",
		kills, len(held), signIns, withHandles, withFiles)
}

func TestASignalDuringACeremonyClosesTheDialogAndFreesTheDevice(t *testing.T) {
	ctx, home, chip, u := t.Context(), t.TempDir(), startTPM(t), newUser(t)
	program := newBridge(t, home, "KEYBRIDGE_PINENTRY="+string(u), "KEYBRIDGE_TPM="+chip)
	bridge := serve(t, program)
	c, err := bridge.enrol(ctx, protocol.TPM, protocol.Required)
	check(t, err)
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		u.set(t, away)
		answer := make(chan error)
		go func() { _, err := bridge.signIn(ctx, c); answer <- err }()
		dialog := u.awaitDialog(t)
		exit, told := bridge.end(signal), <-answer
		if signal == syscall.SIGTERM {
			check(t, exit)
			wantCode(t, told, protocol.CodeCancelled)
			if left, _ := filepath.Glob(filepath.Join(home, "bridge.[js]*")); len(left) > 0 || running(dialog) {
				t.Errorf("after the exit: files %v, dialog open %t", left, running(dialog))
			}
		}
		eventually(t, "the dialog closes", func() bool { return !running(dialog) })
		if n := handles(t, chip); n > 0 {
			t.Errorf("%v left %d handles", signal, n)
		}
		u.set(t, agrees)
		bridge = serve(t, program)
		_, err = bridge.signIn(ctx, c)
		check(t, err)
	}
}

func TestSoakAFullDiskGivesNoSignatureAndThenRecovers(t *testing.T) {
	t.Parallel()
	pcscd.Run(t, func(t *testing.T, _ *pcscd.Daemon) { // for its private mounts
		const room = 256 << 10
		ctx, home := t.Context(), t.TempDir()
		check(t, unix.Mount("tmpfs", home, "tmpfs", 0, "size=256k"))
		t.Cleanup(func() { check(t, unix.Unmount(home, unix.MNT_DETACH)) })
		program := newBridge(t, home, "KEYBRIDGE_PINENTRY="+string(newUser(t)), "KEYBRIDGE_TPM="+startTPM(t))
		bridge := serve(t, program)
		c, err := bridge.enrol(ctx, protocol.TPM, protocol.Required)
		check(t, err)

		for _, restarts := range []bool{false, true} {
			if restarts {
				check(t, bridge.end(syscall.SIGTERM))
			}
			filler := filepath.Join(home, "filler")
			if err := os.WriteFile(filler, make([]byte, room), 0o600); !errors.Is(err, unix.ENOSPC) {
				t.Fatalf("filling the disk: %v", err)
			}
			if restarts {
				bridge = serve(t, program)
			}
			_, signing := bridge.signIn(ctx, c)
			_, enrolling := bridge.enrol(ctx, protocol.TPM, protocol.Required)
			for _, err := range []error{signing, enrolling} {
				if p, ok := errors.AsType[*protocol.Problem](err); !ok || !strings.Contains(p.Hint, "disk has room") {
					t.Fatalf("on a full disk: %v", err)
				}
			}

			check(t, os.Remove(filler))
			before := c.counter
			_, err = bridge.signIn(ctx, c)
			check(t, err)
			if left := unfinishedFiles(t, home); c.counter != before+1 || len(left) > 0 {
				t.Errorf("counter %d follows %d; left behind: %v", c.counter, before, left)
			}
			// The namespace's /proc cannot name the caller, so a refusal is an answer too.
			eventually(t, "the socket answers", func() bool {
				err := appStatus(ctx, home)
				return err == nil || protocol.CodeOf(err) == protocol.CodePeerNotAllowed
			})
		}
	})
}
