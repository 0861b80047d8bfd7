//go:build linux

package bridgeload

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"testing"
	"time"

	"example.com/keybridge/ctap"
	"example.com/keybridge/daemon"
	"example.com/keybridge/devices"
	"example.com/keybridge/internal/dialog"
	"example.com/keybridge/internal/rig/pcscd"
	"example.com/keybridge/internal/sim/fidokey"
	"example.com/keybridge/internal/sim/pivcard"
	"example.com/keybridge/piv"
	"example.com/keybridge/protocol"
	"example.com/keybridge/tpm"
)

// A slot is a back end, and the way to plug its device in.
type slot struct {
	devices.Authenticator
	plug func() (unplug func())

	unplug     func()
	credential *credential
}

func TestSoakCeremoniesLeakNothing(t *testing.T) {
	dir, chip := t.TempDir(), startTPM(t)
	keyPath, chipPath := filepath.Join(dir, "hidraw"), chip+".link"
	card, err := pivcard.Open(pivcard.Config{PIN: pin})
	check(t, err)
	soak(t, size(60, 10_000), func() int { return handles(t, chip) },
		&slot{Authenticator: ctap.New(ctap.Config{Paths: []string{keyPath}, NoDiscovery: true}), plug: func() func() {
			key, err := fidokey.Start(fidokey.Config{PIN: pin, Dir: filepath.Join(dir, "key")})
			check(t, err)
			check(t, os.Symlink(key.Path(), keyPath))
			return func() { check(t, key.Close()); check(t, os.Remove(keyPath)) }
		}},
		&slot{Authenticator: piv.New(pivcard.Readers(card)), plug: func() func() { card.Insert(); return card.Remove }},
		&slot{Authenticator: tpm.New(tpm.Config{Path: chipPath, Dir: filepath.Join(dir, "tpm")}), plug: func() func() {
			check(t, os.Symlink(chip, chipPath))
			return func() { check(t, os.Remove(chipPath)) }
		}})
}

// This run is shorter, because pcscd takes most of a second to see a card go and come.
func TestSoakCeremoniesThroughPCSCDLeakNothing(t *testing.T) {
	t.Parallel()
	pcscd.Run(t, func(t *testing.T, readers *pcscd.Daemon) {
		card, err := pivcard.Open(pivcard.Config{PIN: pin})
		check(t, err)
		soak(t, size(20, 400), func() int { return 0 }, &slot{Authenticator: piv.New(nil), plug: func() func() { return readers.Insert(t, 0, card) }})
	})
}

// A fate is what happens to a sign-in.
type fate struct {
	mood            mood
	hangUp, unplugs bool
	// want is the outcome, unless the fault comes at a random moment.
	want   protocol.Code
	random bool
}

// fateOf repeats every 20 sign-ins. One that must succeed follows each fault.
func fateOf(n int) fate {
	switch n % 20 {
	case 0, 10:
		return fate{mood: refuses, want: protocol.CodeCancelled}
	case 2, 12:
		return fate{mood: away, hangUp: true, want: protocol.CodeCancelled}
	case 4, 8, 14, 18:
		return fate{mood: agrees, hangUp: true, random: true}
	case 6:
		return fate{mood: away, unplugs: true, want: protocol.CodeDeviceRemoved}
	case 16:
		return fate{mood: agrees, unplugs: true, random: true}
	}
	return fate{mood: agrees}
}

func (f fate) befall(t *testing.T, p page, u user, s *slot) error {
	u.set(t, f.mood)
	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	answer := make(chan error, 1)
	go func() { _, err := p.signIn(ctx, s.credential); answer <- err }()
	if f.mood == away {
		u.awaitDialog(t)
	} else if f.random {
		time.Sleep(rand.N(15 * time.Millisecond))
	}
	if f.hangUp {
		hangUp()
	}
	if f.unplugs {
		s.unplug()
		defer func() { s.unplug = s.plug() }()
	}
	return <-answer
}

// A census is what could leak.
type census struct{ goroutines, descriptors, children, handles int }

// soak runs the daemon in this process, where its goroutines can be counted.
func soak(t *testing.T, ceremonies int, tpmHandles func() int, slots ...*slot) {
	home, u := t.TempDir(), newUser(t)
	newBridge(t, home)
	var all []devices.Authenticator
	for _, s := range slots {
		all, s.unplug = append(all, s.Authenticator), s.plug()
		defer func() { s.unplug() }()
	}
	d, err := daemon.Listen(daemon.Config{Home: home, Devices: devices.NewSet(all...), Dialog: dialog.Pinentry(u), Log: slog.New(slog.DiscardHandler)}, 0)
	check(t, err)
	served := make(chan error)
	go func() { served <- d.Serve(t.Context()) }()
	t.Cleanup(func() { check(t, <-served) })
	p := pageAt(d.URL())
	p.Transport = &http.Transport{DisableKeepAlives: true}
	for _, s := range slots {
		s.credential, err = p.enrol(t.Context(), s.Kind(), protocol.Required)
		check(t, err)
	}

	// The collector would close a leaked file, and so hide it.
	defer debug.SetGCPercent(debug.SetGCPercent(size(-1, 100)))
	count := func() census {
		time.Sleep(200 * time.Millisecond) // connections close after their replies
		open, err := os.ReadDir("/proc/self/fd")
		check(t, err)
		return census{runtime.NumGoroutine(), len(open), children(t), tpmHandles()}
	}
	before, outcomes := count(), map[protocol.Code]int{}
	for n := range ceremonies {
		s, f := slots[n%len(slots)], fateOf(n/len(slots))
		err := f.befall(t, p, u, s)
		code := protocol.CodeOf(err)
		if err != nil && code == "" || code == protocol.CodeInternal || !f.random && code != f.want {
			t.Fatalf("ceremony %d, %s, %+v: %v", n, s.Kind(), f, err)
		}
		outcomes[code]++
	}
	after := count()
	for deadline := time.Now().Add(10 * time.Second); after.exceeds(before); after = count() {
		if time.Now().After(deadline) {
			_ = pprof.Lookup("goroutine").WriteTo(t.Output(), 1)
			t.Fatalf("before %+v, after %+v", before, after)
		}
	}
	t.Logf("%d ceremonies, by error code %v; before %+v, after %+v", ceremonies, outcomes, before, after)
}

func (c census) exceeds(before census) bool {
	return c.goroutines > before.goroutines || c.descriptors > before.descriptors || c.children > before.children || c.handles > 0
}
