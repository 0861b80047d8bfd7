package seal

import (
	"errors"
	"testing"
	"time"
)

func TestWhoeverSharesAFailedLoadGetsItsError(t *testing.T) {
	var failure error
	ring, err := Follow(func() (map[uint32][]byte, error) { return map[uint32][]byte{1: NewKey()}, failure })
	failure = errors.New("the key file is stale")
	if own, shared := ring.Refresh(), ring.refresh(time.Hour); err != nil || !errors.Is(own, failure) || !errors.Is(shared, failure) {
		t.Errorf("at first %v, then %v and %v", err, own, shared)
	}
}
