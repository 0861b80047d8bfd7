package daemon

import (
	"context"
	"testing"
	"testing/synctest"

	"example.com/keybridge/protocol"
)

func TestACancelledCeremonyKeepsItsTurnUntilItFreesTheDevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var one turn
		ctx, cancel := context.WithCancel(t.Context())
		release := must(one.take(ctx))
		cancel()
		if _, err := one.take(t.Context()); protocol.CodeOf(err) != protocol.CodeBusy {
			t.Fatalf("while the device is held: %v", err)
		}
		release()
		if _, err := one.take(t.Context()); err != nil {
			t.Errorf("once it is free: %v", err)
		}
	})
}
