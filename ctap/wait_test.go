//go:build linux && cgo

package ctap

import (
	"context"
	"errors"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/keybridge/internal/sim/fidokey"
	"example.com/keybridge/protocol"
)

// eachWait runs test on every call that waits for a touch, on every kind of key.
func eachWait(t *testing.T, test func(t *testing.T, k *fidokey.Key, d desk, wait func(context.Context) error)) {
	for name, version := range versions {
		for _, call := range []string{"create", "get", "excluded", "any account"} {
			if version == fidokey.U2F && call == "any account" {
				continue
			}
			t.Run(name+" "+call, func(t *testing.T) {
				k := plug(t, fidokey.Config{Version: version, ManualTouch: true})
				d, req := deskWith(t, k), creation()
				req.Discoverable = protocol.Preferred
				k.Touch()
				c := d.enrol(req, owner())
				test(t, k, d, func(ctx context.Context) (err error) {
					switch call {
					case "create":
						_, err = d.Create(ctx, d.among, creation(), owner())
					case "excluded":
						_, err = d.Create(ctx, d.among, creation(excluding(c.id)), owner())
					case "get":
						_, err = d.Get(ctx, d.among, signIn(protocol.Preferred, c.id), owner())
					default:
						_, err = d.Get(ctx, d.among, signIn(protocol.Preferred), owner())
					}
					return err
				})
			})
		}
	}
}

func TestCancellingEndsAWaitAndFreesTheKey(t *testing.T) {
	eachWait(t, func(t *testing.T, k *fidokey.Key, d desk, wait func(context.Context) error) {
		cause := errors.New("the page was closed")
		ctx, cancel := context.WithCancelCause(d.ctx)
		onceBlinking(t, func() { cancel(cause) }, k)
		if err := wait(ctx); !errors.Is(err, cause) {
			t.Fatalf("got %v", err)
		}
		if !strings.Contains(t.Name(), "U2F") {
			eventually(t, "the key is told to stop blinking", func() bool { return k.Cancels() == 1 })
		}
		defer keepTouching(k)()
		d.enrol(creation(), owner())
	})
}

// keepTouching is for a U2F key, where one touch can go to the last poll of a cancelled ceremony.
func keepTouching(k *fidokey.Key) (stop func()) {
	done := make(chan struct{})
	go func() {
		for {
			k.Touch()
			select {
			case <-done:
				return
			case <-time.After(20 * time.Millisecond):
			}
		}
	}()
	return func() { close(done) }
}

func TestCancellingLeavesNoReplyForTheNextCeremony(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var answered atomic.Bool
	d := deskWith(t, plug(t, fidokey.Config{Intercept: func(_ []byte, answer func() []byte) []byte {
		cancel()
		time.Sleep(cancelGrace / 10)
		answered.Store(true)
		return answer()
	}}))
	if _, err := d.Create(ctx, d.among, creation(), owner()); !errors.Is(err, context.Canceled) || !answered.Load() {
		t.Errorf("got %v; the key had answered: %t", err, answered.Load())
	}
}

func TestAnotherProgramsHandshakeFailsNoCeremony(t *testing.T) {
	for name, version := range versions {
		t.Run(name, func(t *testing.T) {
			k := plug(t, fidokey.Config{Version: version})
			// CTAPHID_INIT on the broadcast channel, whose answer nobody reads.
			handshake := [65]byte{0, 0xff, 0xff, 0xff, 0xff, 0x86, 0, 8}
			must(t, os.WriteFile(k.Path(), handshake[:], 0))
			d := deskWith(t, k)
			c := d.enrol(creation(), owner())
			d.signIn(c, signIn(protocol.Discouraged, c.id), owner())
		})
	}
}

func TestUnpluggingEndsAWait(t *testing.T) {
	eachWait(t, func(t *testing.T, k *fidokey.Key, d desk, wait func(context.Context) error) {
		onceBlinking(t, func() { k.Close() }, k)
		d.problem(wait(d.ctx), protocol.CodeDeviceRemoved)
		d.problem(wait(d.ctx), protocol.CodeDeviceRemoved)
		if left, err := d.List(d.ctx); len(left) != 0 || err != nil {
			t.Errorf("List = %v, %v", left, err)
		}
	})
}

func TestADeadlineEndsAWait(t *testing.T) {
	d := deskWith(t, plug(t, fidokey.Config{ManualTouch: true}))
	ctx, cancel := context.WithTimeout(d.ctx, 300*time.Millisecond)
	defer cancel()
	if _, err := d.Create(ctx, d.among, creation(), owner()); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("got %v", err)
	}
}

func TestAKeysOwnRefusalsAreExplained(t *testing.T) {
	for s, want := range map[byte]protocol.Code{0x27: protocol.CodeCancelled, 0x2f: protocol.CodeTimeout, 0x37: protocol.CodePINNotSet, 0x3c: protocol.CodePINBlocked} {
		deskWith(t, plug(t, fidokey.Config{Intercept: func(request []byte, answer func() []byte) []byte {
			if request[0] == makeCredential {
				return []byte{s}
			}
			return answer()
		}})).createFails(creation(), owner(), want)
	}
}

func TestTheFirstTouchWinsAndTheOtherKeysStop(t *testing.T) {
	for name, version := range versions {
		t.Run(name, func(t *testing.T) {
			idle, idleWithPIN := plug(t, fidokey.Config{ManualTouch: true}), plug(t, fidokey.Config{ManualTouch: true, PIN: pin, AlwaysUV: true, Protection: 1})
			chosen := plug(t, fidokey.Config{Version: version, ManualTouch: true})
			d, ui := deskWith(t, idle, idleWithPIN, chosen), owner()
			onceBlinking(t, chosen.Touch, idle, idleWithPIN, chosen)
			c := d.enrol(creation(), ui)
			wantAsked(t, ui, "touch")
			eventually(t, "the others are cancelled", func() bool { return idle.Cancels() == 1 && idleWithPIN.Cancels() == 1 })

			// At sign-in only the key with the credential is involved.
			ui = owner()
			chosen.Touch()
			d.signIn(c, signIn(protocol.Preferred, c.id), ui)
			if wantAsked(t, ui, "touch"); idle.Cancels()+idleWithPIN.Cancels() != 2 {
				t.Error("a key without the credential blinked")
			}
		})
	}
}

func TestABackupKeyEnrolsBesideTheFirst(t *testing.T) {
	first, backup := plug(t, fidokey.Config{ManualTouch: true}), plug(t, fidokey.Config{ManualTouch: true})
	first.Touch()
	old := deskWith(t, first).enrol(creation(), owner())
	onceBlinking(t, backup.Touch, first, backup)
	c := deskWith(t, first, backup).enrol(creation(excluding(old.id)), owner())
	deskWith(t, backup).wantHolds(signIn(protocol.Preferred, c.id), true)
}

func TestUnpluggingOneKeyLeavesTheOtherWaiting(t *testing.T) {
	pulled, kept := plug(t, fidokey.Config{ManualTouch: true}), plug(t, fidokey.Config{ManualTouch: true})
	onceBlinking(t, func() { pulled.Close(); time.Sleep(200 * time.Millisecond); kept.Touch() }, pulled, kept)
	deskWith(t, pulled, kept).enrol(creation(), owner())
}

func TestAKeyThatIsMuteOrHeldByAnotherProgramGetsAHint(t *testing.T) {
	mute := plug(t, fidokey.Config{Intercept: func([]byte, func() []byte) []byte { return nil }})
	held := plug(t, fidokey.Config{})
	other, err := os.OpenFile(held.Path(), os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil || unix.Flock(int(other.Fd()), unix.LOCK_EX) != nil {
		t.Fatal("cannot lock the key: ", err)
	}
	d := deskWith(t, held, mute)
	if hint := d.createFails(creation(), owner(), protocol.CodeDeviceFailed); !strings.Contains(hint, "other program") {
		t.Errorf("hint %q", hint)
	}
	other.Close()
	deskWith(t, held).enrol(creation(), owner())
}

func TestUnpluggingDuringAnyHandshakeIsReportedAsThat(t *testing.T) {
	const getInfo = 4
	for n := int32(1); ; n++ {
		var left atomic.Int32
		var armed atomic.Pointer[fidokey.Key]
		k := plug(t, fidokey.Config{PIN: pin, Intercept: func(request []byte, answer func() []byte) []byte {
			if k := armed.Load(); k != nil && request[0] == getInfo && left.Add(-1) == 0 {
				go k.Close() // which waits for this call
				eventually(t, "the key is gone", func() bool { _, err := os.Stat(k.Path()); return err != nil })
				return nil
			}
			return answer()
		}})
		d := deskWith(t, k)
		c := d.enrol(creation(verified), owner())
		left.Store(n)
		armed.Store(k)
		_, err := d.Get(d.ctx, d.among, signIn(protocol.Required, c.id), owner())
		if n > 1 && left.Load() > 0 { // the sign-in has no more handshakes
			must(t, err)
			return
		}
		d.problem(err, protocol.CodeDeviceRemoved)
	}
}
