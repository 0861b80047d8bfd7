package tpm

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"
	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"example.com/keybridge/protocol"
)

// signInCommands are those of a sign-in with a PIN, less the flushes.
var signInCommands = []tpm2.TPMCC{
	tpm2.TPMCCCreatePrimary, tpm2.TPMCCGetCapability, tpm2.TPMCCLoad,
	tpm2.TPMCCStartAuthSession, tpm2.TPMCCUnseal, tpm2.TPMCCSign,
}

func resized(reply []byte) []byte {
	binary.BigEndian.PutUint32(reply[2:], uint32(len(reply)))
	return reply
}

func TestListSaysHowToGetATPM(t *testing.T) {
	d := &desk{TB: t}
	dir := shortDir(t)
	list := func(name string) error {
		_, err := New(Config{Path: filepath.Join(dir, name)}).List(t.Context())
		return err
	}
	d.ok(os.WriteFile(filepath.Join(dir, "file"), nil, 0o600))
	d.refusedAs(list("absent"), errMissing)
	d.refusedAs(list("file"), errMissing)
	// Nothing answers on this socket, so List cannot be talking to it.
	listener, err := net.Listen("unix", filepath.Join(dir, "socket"))
	d.ok(err)
	defer listener.Close()
	d.ok(list("socket"))

	d.ok(os.Chmod(filepath.Join(dir, "socket"), 0))
	if os.Getuid() == 0 {
		// access(2) judges by the real user, and root would always pass.
		if err := syscall.Setresuid(65534, 0, 0); err != nil {
			t.Logf("cannot act as another user: %v", err)
			return
		}
		defer func() { d.ok(syscall.Setresuid(0, 0, 0)) }()
	}
	d.refusedAs(list("socket"), errPermission)
}

func TestCharacterDeviceWorksLikeASocket(t *testing.T) {
	d := newDesk(t)
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	d.ok(err)
	defer master.Close()
	fd := int(master.Fd())
	d.ok(unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(fd, unix.TIOCGPTN)
	d.ok(err)
	path := fmt.Sprint("/dev/pts/", number)
	held, err := os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY, 0)
	d.ok(err)
	defer held.Close()
	_, err = term.MakeRaw(int(held.Fd()))
	d.ok(err)
	go relay(master, d.sim.Path(), func(_ tpm2.TPMCC, _, reply []byte) []byte { return reply })
	d.auth = New(Config{Path: path, Dir: d.dir})
	d.sign(d.enrol("preparer-1", protocol.Required))
}

func TestRubbishFromTheTPMGivesAnErrorAndTheNextRequestWorks(t *testing.T) {
	d := newDesk(t)
	e, clean := d.enrol("preparer-1", protocol.Required), d.auth
	for name, spoil := range map[string]func([]byte) []byte{
		"noise":       func([]byte) []byte { return bytes.Repeat([]byte{0xa5}, 40) },
		"huge":        func([]byte) []byte { return []byte{0x80, 1, 0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0} },
		"failure":     func([]byte) []byte { return []byte{0x80, 1, 0, 0, 0, 10, 0, 0, 1, 1} },
		"header only": func(r []byte) []byte { return resized(r[:headerSize]) },
		"cut short":   func(r []byte) []byte { return resized(r[:headerSize+(len(r)-headerSize)/2]) },
		"all ones": func(r []byte) []byte {
			return slices.Concat(r[:headerSize], bytes.Repeat([]byte{0xff}, len(r)-headerSize))
		},
	} {
		for _, target := range signInCommands {
			d.tap(func(code tpm2.TPMCC, _, reply []byte) []byte {
				if code == target && codeOf(reply) == 0 {
					return spoil(reply)
				}
				return reply
			})
			if err := d.fail(t.Context(), signIn(e), user()); protocol.CodeOf(err) != protocol.CodeDeviceFailed {
				t.Errorf("%s for %#x: %v", name, target, err)
			}
			d.auth = clean
			d.sign(e)
		}
	}
	if d.failures() != 0 {
		t.Errorf("rubbish cost %d tries", d.failures())
	}
}

func TestFaultySignatureNeverLeaves(t *testing.T) {
	d := newDesk(t)
	d.tap(func(code tpm2.TPMCC, _, reply []byte) []byte {
		if code == tpm2.TPMCCSign {
			reply[40] ^= 1
		}
		return reply
	})
	for _, alg := range []protocol.Algorithm{protocol.ES256, protocol.RS256} {
		req := registration("preparer-1", protocol.Discouraged)
		req.Algorithms = []protocol.Algorithm{alg}
		_, err := d.create(req, user())
		d.refusedAs(err, errFailed)
	}
	d.wantHandles(0)
}

func TestCancellingAtAnyStepLeavesNoHandles(t *testing.T) {
	d := newDesk(t)
	e := d.enrol("preparer-1", protocol.Required)
	for _, target := range signInCommands {
		ctx, cancel := context.WithCancel(t.Context())
		d.tap(func(code tpm2.TPMCC, _, reply []byte) []byte {
			if code == target {
				cancel()
			}
			return reply
		})
		if err := d.fail(ctx, signIn(e), user()); !errors.Is(err, context.Canceled) {
			t.Errorf("at %#x: %v", target, err)
		}
		cancel()
		d.wantHandles(0)
	}
}

func TestHungTPMEndsWithTheContext(t *testing.T) {
	d := newDesk(t)
	e := d.enrol("preparer-1", protocol.Required)
	ctx, cancel := context.WithCancelCause(t.Context())
	defer cancel(nil)
	timeout := errors.New("time is up")
	d.tap(func(code tpm2.TPMCC, _, reply []byte) []byte {
		if code == tpm2.TPMCCSign && ctx.Err() == nil {
			cancel(timeout)
			return nil
		}
		return reply
	})
	if err := d.fail(ctx, signIn(e), user()); !errors.Is(err, timeout) {
		t.Error(err)
	}
	// As after a crash, two keys and a session remain, and fill the slots.
	d.wantHandles(3)
	d.sign(e)
	d.wantHandles(0)
}

func TestTPMIsFreeWhileAPromptIsOpen(t *testing.T) {
	d := newDesk(t)
	ui := user()
	// swtpm serves one connection at a time, so this would time out otherwise.
	ui.During = func(string) { d.wantHandles(0) }
	for _, uv := range []protocol.Requirement{protocol.Required, protocol.Discouraged} {
		e, err := d.create(registration("preparer-1", uv), ui)
		d.ok(err)
		d.get(e, signIn(), ui)
	}
}

func (d *desk) loadParent(tpm transport.TPM, template tpm2.TPMTPublic, password string) tpm2.NamedHandle {
	made, err := tpm2.CreatePrimary{PrimaryHandle: owner(password), InPublic: tpm2.New2B(template)}.Execute(tpm)
	d.ok(err)
	return tpm2.NamedHandle{Handle: made.ObjectHandle, Name: made.Name}
}

func owner(password string) tpm2.AuthHandle {
	return tpm2.AuthHandle{Handle: tpm2.TPMRHOwner, Auth: tpm2.PasswordAuth([]byte(password))}
}

func TestAnotherProgramsHandleStaysWhileThereIsRoom(t *testing.T) {
	d := newDesk(t)
	d.direct(func(tpm transport.TPM) { d.loadParent(tpm, tpm2.ECCSRKTemplate, "") })
	d.sign(d.enrol("preparer-1", protocol.Required))
	d.wantHandles(1)
}

func TestClearedTPMIsExplainedAndCanBeEnrolledAgain(t *testing.T) {
	d := newDesk(t)
	e := d.enrol("preparer-1", protocol.Required)
	d.direct(func(tpm transport.TPM) {
		_, err := tpm2.Clear{AuthHandle: tpm2.TPMRHLockout}.Execute(tpm)
		d.ok(err)
	})
	ui := user()
	d.refusedAs(d.fail(t.Context(), signIn(e), ui), errCleared)
	if len(ui.Asked()) != 0 {
		t.Error("asked for a PIN in vain")
	}
	d.replace(e)
}

func TestOwnerPasswordNeedsTheSharedStorageKey(t *testing.T) {
	guarded := parentTemplate()
	guarded.ObjectAttributes.NoDA = false
	for name, template := range map[string]tpm2.TPMTPublic{"ours": parentTemplate(), "RSA": tpm2.RSASRKTemplate, "guarded": guarded} {
		d := newDesk(t)
		e := d.enrol("preparer-1", protocol.Required)
		d.direct(func(tpm transport.TPM) {
			_, err := tpm2.HierarchyChangeAuth{AuthHandle: owner(""), NewAuth: tpm2.TPM2BAuth{Buffer: []byte("owner")}}.Execute(tpm)
			d.ok(err)
		})
		d.refusedAs(d.fail(t.Context(), signIn(e), user()), errOwnerPassword)
		d.direct(func(tpm transport.TPM) {
			key := d.loadParent(tpm, template, "owner")
			_, err := tpm2.EvictControl{Auth: owner("owner"), ObjectHandle: key, PersistentHandle: sharedParent}.Execute(tpm)
			d.ok(err)
			_, err = tpm2.FlushContext{FlushHandle: key.Handle}.Execute(tpm)
			d.ok(err)
		})
		switch name {
		case "ours":
			d.sign(e)
		case "RSA":
			d.replace(e)
		case "guarded":
			d.refusedAs(d.fail(t.Context(), signIn(e), user()), errOwnerPassword)
		}
		if d.failures() != 0 {
			t.Error("the owner password cost a try")
		}
		d.wantHandles(0)
	}
}

func TestNoPINIsAskedForUnlessTheTPMReportsItsLockout(t *testing.T) {
	d := newDesk(t)
	// The properties follow a flag, the capability and their count.
	const first, each = headerSize + 1 + 4 + 4, 8
	for i := range 3 {
		d.tap(func(code tpm2.TPMCC, command, reply []byte) []byte {
			if code == tpm2.TPMCCGetCapability && tpm2.TPMPT(binary.BigEndian.Uint32(command[headerSize+4:])) == tpm2.TPMPTLockoutCounter {
				reply[first+i*each] ^= 1
			}
			return reply
		})
		ui := user()
		_, err := d.create(registration("preparer-1", protocol.Required), ui)
		if d.refusedAs(err, errFailed); len(ui.Asked()) > 0 {
			t.Errorf("asked for %v", ui.Asked())
		}
	}
}

func TestACommandThatWindowsBlocksIsExplained(t *testing.T) {
	d := newDesk(t)
	d.tap(func(_ tpm2.TPMCC, _, reply []byte) []byte {
		return resized(binary.BigEndian.AppendUint32(reply[:6], uint32(commandBlocked)))
	})
	_, err := d.create(registration("preparer-1", protocol.Discouraged), user())
	d.refusedAs(err, errBlocked)
}

func TestOtherProgramsHandlesAreNotReclaimedOnADevice(t *testing.T) {
	d := newDesk(t)
	d.direct(func(tpm transport.TPM) {
		must(tpm2.CreatePrimary{PrimaryHandle: tpm2.TPMRHOwner, InPublic: tpm2.New2B(tpm2.ECCSRKTemplate)}.Execute(tpm))
	})
	c := must(connect(t.Context(), d.sim.Path()))
	c.socket = false
	c.reclaim()
	c.close()
	d.wantHandles(1)
}
