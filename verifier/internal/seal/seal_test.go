package seal

import (
	"bytes"
	"errors"
	"testing"
)

func ring(t *testing.T, keys map[uint32][]byte) *Ring {
	r, err := NewRing(keys)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestValueOpensOnlyUnchangedInItsOwnPlace(t *testing.T) {
	r := ring(t, map[uint32][]byte{1: NewKey()})
	sealed := r.Seal("name", "1", []byte("text"))
	if got, err := r.Open("name", "1", sealed); err != nil || string(got) != "text" {
		t.Fatalf("got %q, %v", got, err)
	}
	if bytes.Equal(sealed, r.Seal("name", "1", []byte("text"))) {
		t.Error("the nonce repeats")
	}
	refused := func(what string, r *Ring, field, row string, sealed []byte) {
		if _, err := r.Open(field, row, sealed); !errors.Is(err, ErrUnreadable) {
			t.Errorf("%s: %v", what, err)
		}
	}
	refused("another row", r, "name", "2", sealed)
	refused("another field", r, "email", "1", sealed)
	refused("a moved boundary", r, "nam", "e1", sealed)
	refused("another key", ring(t, map[uint32][]byte{1: NewKey()}), "name", "1", sealed)
	for i := range sealed {
		changed := bytes.Clone(sealed)
		changed[i] ^= 1
		refused("a changed byte", r, "name", "1", changed)
		refused("a cut value", r, "name", "1", sealed[:i])
	}
}

func TestRingSealsWithItsNewestKeyAndOpensWithOlderOnes(t *testing.T) {
	first, second := NewKey(), NewKey()
	old, both := ring(t, map[uint32][]byte{1: first}), ring(t, map[uint32][]byte{1: first, 2: second})
	if _, err := both.Open("name", "1", old.Seal("name", "1", nil)); err != nil {
		t.Error(err)
	}
	if _, err := old.Open("name", "1", both.Seal("name", "1", nil)); err == nil {
		t.Error("sealed with the old key")
	}
}

func TestJSONOfAnotherVersionOrShapeIsRefused(t *testing.T) {
	r := ring(t, map[uint32][]byte{1: NewKey()})
	for plain, readable := range map[string]bool{
		`{"version":1,"value":7}`: true, `{"version":2,"value":7}`: false, `{"value":7}`: false, `{"version":1,"value":"7"}`: false,
	} {
		var got int
		if err := r.OpenJSON("name", "1", r.Seal("name", "1", []byte(plain)), &got); (err == nil) != readable || readable && got != 7 {
			t.Errorf("%s: got %d, %v", plain, got, err)
		}
	}
}

func TestIndexDependsOnKeyAndField(t *testing.T) {
	index := Index(NewKey())
	got := index.Of("name", "text")
	if !bytes.Equal(got, index.Of("name", "text")) || bytes.Equal(got, index.Of("email", "text")) || bytes.Equal(got, Index(NewKey()).Of("name", "text")) {
		t.Error("the index is unstable, or ignores its field or key")
	}
}
