//go:build (linux || darwin) && cgo

package ctap

import (
	"bytes"
	"errors"
	"testing"
)

func TestAnOversizeFrameIsNotWritten(t *testing.T) {
	var sent bytes.Buffer
	if err := writeFrame(&sent, make([]byte, maxFrame+1)); !errors.Is(err, errFrameSize) || sent.Len() > 0 {
		t.Errorf("wrote %d bytes: %v", sent.Len(), err)
	}
}
