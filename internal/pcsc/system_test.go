package pcsc

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/keybridge/protocol"
)

// These are the failures that a real pcscd does not produce on demand. The piv
// package tests the rest against one.

func wantUnavailable(t *testing.T, err error, fix string) {
	t.Helper()
	if p, ok := errors.AsType[*protocol.Problem](err); !ok || p.Code != protocol.CodeDeviceUnavailable || !strings.Contains(p.Hint, fix) {
		t.Errorf("got %v, want a hint about %q", err, fix)
	}
}

// willing returns a system whose library agrees to everything.
func willing() *system {
	s := newSystem("")
	s.lib = &library{
		establishContext: func(dword, uintptr, uintptr, *handle) status { return success },
		releaseContext:   func(handle) status { return success },
		connect:          func(handle, *char, dword, dword, *handle, *dword) status { return success },
		disconnect:       func(handle, dword) status { return success },
		beginTransaction: func(handle) status { return success },
		endTransaction:   func(handle, dword) status { return success },
	}
	return s
}

func nothing(Card) error { return nil }

func TestMissingLibrarySaysWhatToInstall(t *testing.T) {
	s := newSystem("libkeybridge-absent.so")
	_, err := s.Readers(t.Context())
	wantUnavailable(t, err, hintInstall)
	wantUnavailable(t, s.Transact(t.Context(), "reader", Leave, nothing), hintInstall)
}

func TestRefusalSaysHowToGetPermission(t *testing.T) {
	s := willing()
	s.lib.connect = func(handle, *char, dword, dword, *handle, *dword) status { return securityViolation }
	wantUnavailable(t, s.Transact(t.Context(), "reader", Leave, nothing), hintPermit)
	s.lib.establishContext = func(dword, uintptr, uintptr, *handle) status { return securityViolation }
	_, err := s.Readers(t.Context())
	wantUnavailable(t, err, hintPermit)
}

func TestResetByThePreviousHolderIsNotAFailure(t *testing.T) {
	s, results := willing(), []status{cardReset, success}
	s.lib.beginTransaction = func(handle) (next status) { next, results = results[0], results[1:]; return next }
	if err := s.Transact(t.Context(), "reader", Leave, nothing); err != nil {
		t.Error(err)
	}
}

func TestFailedResetFailsTheTransaction(t *testing.T) {
	s := willing()
	s.lib.endTransaction = func(handle, dword) status { return 0x80100066 }
	if err := s.Transact(t.Context(), "reader", Reset, nothing); protocol.CodeOf(err) != protocol.CodeDeviceFailed {
		t.Errorf("got %v", err)
	}
}

func TestNothingIsSentOnceTheContextHasEnded(t *testing.T) {
	s := willing()
	s.lib.transmit = func(handle, *ioRequest, *byte, dword, uintptr, *byte, *dword) status {
		t.Error("a command was sent")
		return success
	}
	ended := make(chan dword)
	s.lib.endTransaction = func(_ handle, d dword) status { ended <- d; return success }
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	err := s.Transact(ctx, "reader", Reset, func(c Card) error {
		cancel()
		_, err := c.Transmit([]byte{0, 0x20, 0, 0x80})
		return err
	})
	if d := <-ended; !errors.Is(err, context.Canceled) || d != dword(Reset) {
		t.Errorf("got %v, and the disposition %d", err, d)
	}
}

func TestACardThatStopsAnsweringIsRemovedOnlyIfItLeavesTheList(t *testing.T) {
	const notTransacted status = 0x80100016
	for name, c := range map[string]struct {
		transmit, list status
		answered       dword
		listedFor      time.Duration
		want           protocol.Code
	}{
		"pulled, empty answer": {listedFor: 400 * time.Millisecond, want: protocol.CodeDeviceRemoved},
		"pulled, failed call":  {transmit: notTransacted, want: protocol.CodeDeviceRemoved},
		"still in":             {listedFor: time.Hour, want: protocol.CodeDeviceFailed},
		"no list":              {list: noService, want: protocol.CodeDeviceFailed},
		"it did answer":        {answered: 2, want: protocol.CodeDeviceFailed},
	} {
		synctest.Test(t, func(t *testing.T) {
			s, began := willing(), time.Now()
			s.lib.transmit = func(_ handle, _ *ioRequest, _ *byte, _ dword, _ uintptr, _ *byte, size *dword) status {
				*size = c.answered
				return c.transmit
			}
			s.lib.listReaders = func(_ handle, _, names *char, size *dword) status {
				*names, *size = 'r', 2
				return c.list
			}
			s.lib.getStatusChange = func(_ handle, _ dword, state *readerState, _ dword) status {
				if time.Since(began) < c.listedFor {
					state.event = statePresent
				}
				return success
			}
			err := s.Transact(t.Context(), "r", Leave, func(card Card) error {
				_, err := card.Transmit([]byte{0, 0xcb, 0x3f, 0xff})
				return cmp.Or[error](err, &protocol.Problem{Code: protocol.CodeDeviceFailed})
			})
			if protocol.CodeOf(err) != c.want || time.Since(began) > noticing {
				t.Errorf("%s: got %v after %v, want %s", name, err, time.Since(began), c.want)
			}
		})
	}
}
