package server

import (
	"encoding/json"
	"strings"
	"testing"

	"example.com/keybridge/verifier/internal/signing"
	"example.com/keybridge/verifier/internal/store"
)

func TestASigningKeyIsUsedOnlyAsItWasStored(t *testing.T) {
	s := site{T: t, data: Data{Dir: t.TempDir()}}
	in, ctx := s.inside(), t.Context()
	complains := func(err error, want string) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	first := must(in.Keys.Read(ctx, signing.Token))
	must(in.Keys.Certified(ctx))

	// The insert changes no row, as when another command was first.
	s.sql(`CREATE TRIGGER taken BEFORE INSERT ON keys BEGIN SELECT RAISE(IGNORE); END`)
	complains(failure(in.Keys.Rotate(ctx, signing.Token)), "another command")
	complains(failure(in.Keys.RotateCertified(ctx, 0)), "another command")
	if !must(in.Keys.Read(ctx, signing.Token)).Key.Equal(first.Key) {
		t.Error("a rotation that lost changed the key")
	}

	reads := func(record []byte) (signing.Set, error) {
		row := store.Key{Purpose: string(signing.Token), Generation: 1, Sealed: in.Keys.Ring.Seal("keys.token", "1", record)}
		if err := in.Store.Write(ctx, func(tx *store.Tx) error { return tx.ReplaceKey(ctx, row) }); err != nil {
			t.Fatal(err)
		}
		return in.Keys.Read(ctx, signing.Token)
	}
	private, public := must(first.Key.Bytes()), must(first.Key.PublicKey.Bytes())
	if !must(reads(private)).Key.Equal(first.Key) {
		t.Error("a bare private key was misread")
	}
	complains(failure(reads(must(json.Marshal(map[string]any{"version": 2, "public": public, "private": private})))), "upgrade")
	complains(failure(reads(must(json.Marshal(map[string]any{"version": 1, "public": public})))), "is missing")
}
