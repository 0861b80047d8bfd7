package outbox

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"example.com/keybridge/verifier/internal/store"
)

func TestWhatThisReleaseCannotReadIsNeitherUsedNorDropped(t *testing.T) {
	o := newOffice(t, "")
	address, requests := o.receiver(nil)
	o.client("bare", "")
	o.client("app", address+"/secret")
	if hooks, err := o.Webhooks(t.Context()); err != nil || !slices.Equal(hooks, []Webhook{{"app", address}}) {
		t.Errorf("got %v, %v", hooks, err)
	}
	o.tell("app", 1)
	newer := newEndpoint(address)
	newer.Version++
	for name, sealed := range map[string][]byte{
		"a newer release's": must(o.sealEndpoint("app", newer)),
		"another client's":  must(o.sealEndpoint("bare", newEndpoint(address))),
	} {
		o.write(func(ctx context.Context, tx *store.Tx) error { return tx.PutEndpoint(ctx, "app", sealed) })
		if _, err := o.Webhooks(t.Context()); !errors.Is(err, errUnreadable) {
			t.Errorf("%s endpoint: %v", name, err)
		}
		o.expectTry(errUnreadable.Error())
		o.pass(time.Hour)
	}
	o.write(func(ctx context.Context, tx *store.Tx) error {
		return errors.Join(tx.RemoveLetter(ctx, must(tx.Letters(ctx, 1))[0].ID), o.queue(ctx, tx, "newer channel", "1", message{Version: version, To: "app"}, time.Hour))
	})
	o.expectTry(errUnreadable.Error())
	if len(requests) > 0 || len(o.letters()) != 1 {
		t.Errorf("%d requests, and %d letters wait", len(requests), len(o.letters()))
	}
}
