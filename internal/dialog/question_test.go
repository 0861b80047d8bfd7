package dialog

import (
	"context"
	"errors"
	"testing"
)

func TestAChoiceThatWasNotOfferedCancels(t *testing.T) {
	for _, chosen := range []int{-1, 2} {
		d := desktop(func(context.Context, question) (answer, error) { return answer{agreed: true, chosen: chosen}, nil })
		if i, err := d.Choose(t.Context(), Message{}, []string{"key", "card"}); !errors.Is(err, errCancelled) {
			t.Errorf("chose %d, %v", i, err)
		}
	}
}

func TestNoDialogOpensForACeremonyThatHasEnded(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	d := desktop(func(context.Context, question) (answer, error) {
		t.Error("a dialog opened")
		return answer{agreed: true}, nil
	})
	if err := d.Confirm(ctx, Message{}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
