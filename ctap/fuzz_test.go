//go:build (linux || darwin) && cgo

package ctap

import (
	"bytes"
	"testing"
)

func FuzzFrame(f *testing.F) {
	f.Add([]byte{0, 0, 0, 2, '{', '}', 0, 0, 0, 0})
	f.Add([]byte{0, 0x10, 0, 1})
	f.Fuzz(func(t *testing.T, sent []byte) {
		var again bytes.Buffer
		from := bytes.NewReader(sent)
		frame, err := readFrame(from)
		if len(frame) > maxFrame {
			t.Fatalf("made room for %d bytes", len(frame))
		}
		if err == nil && (writeFrame(&again, frame) != nil || !bytes.Equal(again.Bytes(), sent[:len(sent)-from.Len()])) {
			t.Errorf("read %x", frame)
		}
	})
}
