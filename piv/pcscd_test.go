//go:build linux

package piv

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/rig/pcscd"
	"example.com/keybridge/internal/rig/person"
	"example.com/keybridge/internal/sim/pivcard"
	"example.com/keybridge/protocol"
)

const (
	selectPIV = "00A4040009A0000003080000100000"
	askTries  = "00200080"
	rightPIN  = "0020008008313233343536FFFF"
)

// onPCSCD runs test against the system's PC/SC, in a private namespace.
func onPCSCD(t *testing.T, test func(*site, *pcscd.Daemon)) {
	t.Parallel()
	pcscd.Run(t, func(t *testing.T, d *pcscd.Daemon) { test(&site{T: t, bridge: New(nil)}, d) })
}

func wantHeld(t testing.TB, err error) {
	t.Helper()
	if wantCode(t, err, protocol.CodeDeviceUnavailable); !strings.Contains(err.Error(), "Another program") {
		t.Fatalf("unhelpful: %v", err)
	}
}

// watch polls as the daemon does, which ends a prompt if its card leaves the list.
func (s *site) watch(cards int) (stop func()) {
	ctx, cancel := context.WithCancel(s.Context())
	var polling sync.WaitGroup
	polling.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
			if list, err := s.bridge.List(ctx); ctx.Err() == nil && len(list) != cards {
				s.Errorf("a poll listed %v, %v", list, err)
			}
		}
	})
	return func() { cancel(); polling.Wait() }
}

func TestPCSCDServesT0AndT1CardsInTwoReaders(t *testing.T) {
	onPCSCD(t, func(s *site, d *pcscd.Daemon) {
		cac, err := pivcard.Open(pivcard.Config{T0: true, Gzip: true})
		ok(s, err)
		d.Insert(s, 0, cac)
		d.Insert(s, 1, newCard(s, pivcard.Config{YubiKey: true}))
		s.awaitCards(2)
		defer s.watch(2)()
		for slot := range 2 {
			s.enrol(&person.Script{Picks: slot, Types: pivcard.DefaultPIN})
			ui := user()
			s.signIn(ui, s.ids()[slot])
			wantAsked(s, ui, "pin")
			if got := ui.PINPrompts()[0].Device.Path; got != pcscd.Reader(slot) {
				s.Errorf("slot %d was prompted as %q", slot, got)
			}
		}
	})
}

func TestPCSCDSharesTheCardAndLeavesItUnverified(t *testing.T) {
	onPCSCD(t, func(s *site, d *pcscd.Daemon) {
		card, tap := tappedCard(s, pivcard.Config{})
		d.Insert(s, 0, card)
		rival := d.Rival(s, 0)
		rival.Do("shared")
		s.awaitCards(1)
		wantState := func(want string) {
			s.Helper()
			rival.Do(selectPIV)
			if got := rival.Do(askTries); got != want {
				s.Fatalf("the other program sees %s, want %s", got, want)
			}
		}
		rival.Do(selectPIV)
		rival.Do(rightPIN)
		ui := user()
		ui.During = func(string) { wantState("9000") } // reading did not sign the other program out
		s.enrol(ui)
		wantAsked(s, ui, "pin")
		wantState("63C3")
		s.signIn(user(), s.ids()...)
		wantState("63C3")

		tap.on(insAuthenticate, []byte{0x7c, 0x7f, 0x90, 0x00})
		wantCode(s, s.attempt(user()), protocol.CodeDeviceFailed)
		wantState("63C3")
		tap.on(insGetData, []byte{0x53, 0x7f, 0x90, 0x00})
		wantCode(s, s.attempt(user()), protocol.CodeDeviceFailed)
		wantState("63C3")

		before, _ := tap.counts()
		rival.Do("disconnect")
		stop := s.watch(1)
		time.Sleep(7 * time.Second) // pcscd switches an idle card off after five
		stop()
		if after, _ := tap.counts(); after != before {
			s.Errorf("polling sent %d commands", after-before)
		}
		tap.set(nil)
		s.signIn(user(), s.ids()...)
	})
}

func TestPCSCDNeverSendsThePINAfterGivingUpOnAHeldCard(t *testing.T) {
	onPCSCD(t, func(s *site, d *pcscd.Daemon) {
		card, tap := tappedCard(s, pivcard.Config{})
		d.Insert(s, 0, card)
		s.awaitCards(1)
		rival := d.Rival(s, 0)
		rival.Do("shared")

		ctx, cancel := context.WithCancel(s.Context())
		defer cancel()
		ui := user()
		ui.During = func(string) { rival.Do("begin"); time.AfterFunc(2*time.Second, cancel) }
		_, err := s.bridge.Get(ctx, s.cards(), &devices.GetRequest{RPID: rpID}, ui)
		wantHeld(s, err)
		wantHeld(s, s.attempt(user())) // with no deadline, and with the card still listed

		rival.Do("end")
		s.enrol(user())
		tap.wantPINs(s, 1)
	})
}

func TestPCSCDExplainsACardHeldExclusively(t *testing.T) {
	onPCSCD(t, func(s *site, d *pcscd.Daemon) {
		d.Insert(s, 0, newCard(s, pivcard.Config{}))
		rival := d.Rival(s, 0)
		rival.Do("exclusive")
		_, err := s.bridge.List(s.Context())
		wantHeld(s, err)
		rival.Do("disconnect")
		s.awaitCards(1)
		rival.Do("exclusive")
		wantHeld(s, s.attempt(user()))
		rival.Do("disconnect")
		s.enrol(user())
	})
}

func TestPCSCDRestartNeedsNoRecovery(t *testing.T) {
	onPCSCD(t, func(s *site, d *pcscd.Daemon) {
		card := newCard(s, pivcard.Config{})
		d.Insert(s, 0, card)
		s.awaitCards(1)
		s.enrol(user())

		d.Stop(s)
		d.Start(s)
		d.Insert(s, 0, card)
		s.signIn(user(), s.ids()...)

		d.Stop(s)
		_, err := s.bridge.List(s.Context())
		if wantCode(s, err, protocol.CodeDeviceUnavailable); !strings.Contains(err.Error(), "pcscd") {
			s.Errorf("unhelpful: %v", err)
		}
		d.StartWithoutReaders(s)
		if list := s.cards(); len(list) != 0 {
			s.Errorf("listed %v", list)
		}
	})
}

func TestPCSCDCardSwappedOrPulledCostsNoTry(t *testing.T) {
	onPCSCD(t, func(s *site, d *pcscd.Daemon) {
		other, tap := tappedCard(s, pivcard.Config{PIN: "22222222"})
		remove := d.Insert(s, 0, newCard(s, pivcard.Config{}))
		s.awaitCards(1)
		ui := user()
		ui.During = func(string) { remove(); remove = d.Insert(s, 0, other) }
		wantCode(s, s.attempt(ui), protocol.CodeDeviceRemoved)
		tap.wantPINs(s, 0)

		s.awaitCards(1)
		ui = &person.Script{Types: "22222222"}
		tap.on(insAuthenticate, nil)
		wantCode(s, s.attempt(ui), protocol.CodeDeviceRemoved)
		remove()
		s.awaitCards(0)
		tap.set(nil)
		d.Insert(s, 0, other)
		s.awaitCards(1)
		if s.enrol(ui); ui.PINPrompts()[1].TriesLeft != pivcard.MaxTries {
			s.Error("a try was lost")
		}
	})
}

func TestPCSCDResetsACardAbandonedMidSignature(t *testing.T) {
	onPCSCD(t, func(s *site, d *pcscd.Daemon) {
		card, tap := tappedCard(s, pivcard.Config{})
		d.Insert(s, 0, card)
		s.awaitCards(1)
		ctx, cancel := context.WithCancel(s.Context())
		defer cancel()
		returned := make(chan struct{})
		tap.set(func(command []byte, answer func() []byte) []byte {
			if command[1] == insAuthenticate {
				cancel()
				<-returned // like a YubiKey that waits for a touch
			}
			return answer()
		})
		if _, err := s.bridge.Create(ctx, s.cards(), creation(), user()); err == nil || !card.Verified() {
			s.Fatalf("the signature was not under way: %v", err)
		}
		close(returned)
		pcscd.Await(s, "the card is reset", func() bool { return !card.Verified() })
	})
}

func TestPCSCDCardPulledWhileItIsReadIsReportedAsRemoved(t *testing.T) {
	onPCSCD(t, func(s *site, d *pcscd.Daemon) {
		card, tap := tappedCard(s, pivcard.Config{})
		d.Insert(s, 0, card)
		s.awaitCards(1)
		tap.on(insGetData, nil)
		wantCode(s, s.attempt(user()), protocol.CodeDeviceRemoved)
	})
}
