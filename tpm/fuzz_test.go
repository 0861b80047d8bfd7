package tpm

import (
	"bytes"
	"encoding/asn1"
	"encoding/binary"
	"slices"
	"testing"
	"testing/iotest"
)

func FuzzResponse(f *testing.F) {
	f.Add([]byte{0x80, 1, 0, 0, 0, 12, 0, 0, 0, 0, 1, 2})
	f.Add([]byte{0x80, 2, 0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0})
	f.Fuzz(func(t *testing.T, sent []byte) {
		got, err := readResponse(bytes.NewReader(sent))
		if err != nil {
			return
		}
		if !bytes.HasPrefix(sent, got) || len(got) > maxResponse || int(binary.BigEndian.Uint32(got[2:])) != len(got) {
			t.Errorf("read %x", got)
		}
		if again, err := readResponse(iotest.OneByteReader(bytes.NewReader(sent))); err != nil || !bytes.Equal(again, got) {
			t.Errorf("read %x at once, and %x in pieces, %v", got, again, err)
		}
	})
}

func FuzzEndorsementChain(f *testing.F) {
	f.Add([]byte{0x30, 1, 7, 0xff, 0, 0x30, 0, 0xff})
	f.Fuzz(func(t *testing.T, stored []byte) {
		var padded []byte
		list := splitDER(stored)
		for _, element := range list {
			if rest, err := asn1.Unmarshal(element, new(asn1.RawValue)); err != nil || len(rest) > 0 || !bytes.Contains(stored, element) {
				t.Errorf("made up %x", []byte(element))
			}
			padded = slices.Concat(padded, []byte(element), []byte{0, 0xff})
		}
		if again := splitDER(padded); len(again) != len(list) {
			t.Errorf("padding turned %d elements into %d", len(list), len(again))
		}
	})
}
