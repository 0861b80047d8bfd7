package trust

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/internal/rig"
	"example.com/keybridge/internal/rig/mdsblob"
	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/tpmca"
)

func ok(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	ok(err)
	return value
}

func newService(t *testing.T) *Service {
	db := must(store.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "db"), ""))
	t.Cleanup(func() { db.Close() })
	ring := must(seal.NewRing(map[uint32][]byte{1: seal.NewKey()}))
	return &Service{Store: db, CA: must(tpmca.Load(t.Context(), db, ring, time.Now())), Now: time.Now}
}

func TestTrustFromANewerReleaseStopsJudgingInsteadOfBeingIgnored(t *testing.T) {
	s, ctx := newService(t), t.Context()
	must(s.Current(ctx))
	for _, c := range []struct{ policy, role, want string }{
		{`{"version":2}`, Anchor, "policy is damaged or from a newer release"},
		{`{"version":1,"requireHardware":"yes"}`, Anchor, "policy is damaged or from a newer release"},
		{`{"version":1}`, "distrusted", "role is from a newer release"},
	} {
		item := newItem(PIV, c.role, testca.Root(t, "Root").Raw)
		ok(s.Store.Write(ctx, func(tx *store.Tx) error {
			return errors.Join(tx.ReviseTrust(ctx), tx.SetTrustPolicy(ctx, c.policy), s.put(ctx, tx, item))
		}))
		if _, err := s.Current(ctx); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s with the role %s: %v", c.policy, c.role, err)
		}
	}
}

func TestAChangeThatIsOvertakenDoesNotUndoTheOther(t *testing.T) {
	s, ctx := newService(t), t.Context()
	// The other change commits only once this one has read the policy.
	done := make(chan error, 1)
	ok(s.Store.Write(ctx, func(tx *store.Tx) error {
		go func() { done <- s.ChangePolicy(ctx, func(p *Policy) { p.RefuseSynced = true }) }()
		for s.current.Load() == nil && len(done) == 0 {
			runtime.Gosched()
		}
		return errors.Join(tx.ReviseTrust(ctx), tx.SetTrustPolicy(ctx, `{"version":1,"requireHardware":true}`))
	}))
	ok(<-done)
	if p := must(s.Current(ctx)).Policy; !p.RequireHardware || !p.RefuseSynced {
		t.Errorf("got %+v", p)
	}
}

func TestRemovingMetadataEndsItsRefresh(t *testing.T) {
	s, ctx, publisher := newService(t), t.Context(), mdsblob.New(t)
	blob, _, err := s.UpdateMetadata(ctx, MetadataUpdate{Blob: publisher.BLOB(1), URL: "https://metadata.invalid/", Roots: publisher.Roots()})
	if err != nil || must(s.Store.TrustState(ctx)).MetadataURL == "" {
		t.Fatalf("no source is remembered: %v", err)
	}
	must(s.Remove(ctx, Metadata, []string{blob.ID}))
	if source := must(s.Store.TrustState(ctx)).MetadataURL; source != "" {
		t.Errorf("it would come back from %s", source)
	}
}

func TestACRLIsImportedOnlyForCards(t *testing.T) {
	root := testca.Root(t, "Root")
	file := slices.Concat(root.Raw, root.CRL(time.Now(), time.Now().Add(time.Hour)))
	for kind, skipped := range map[string]int{PIV: 0, FIDO: 1, TPM: 1, YubiKey: 1} {
		m := must(NewImport(kind, false))
		if err := m.File("file", file); err != nil || len(m.items) != 2-skipped || len(m.Skipped) != skipped {
			t.Errorf("%s: %d items, skipped %q, %v", kind, len(m.items), m.Skipped, err)
		}
	}
}

func TestASlotAttestationIsExactlyTwoCertificates(t *testing.T) {
	f9 := testca.Root(t, "Root").CA("YubiKey PIV Attestation")
	slot := f9.Leaf("YubiKey PIV Attestation 9a")
	for _, chain := range [][]protocol.Bytes{{slot.Raw}, {slot.Raw, f9.Raw[1:]}, {slot.Raw, f9.Raw, f9.Raw}} {
		_, err := new(Snapshot).judgeSlot(slot.PublicKey, chain, time.Now())
		if protocol.CodeOf(err) != protocol.CodeCertificateMalformed || !strings.Contains(err.Error(), "not two certificates") {
			t.Errorf("%d parts: %v", len(chain), err)
		}
	}
}

func TestARecordedSignInIsJudgedByItsCardsCertificate(t *testing.T) {
	var r Recording
	var signed protocol.AuthenticationResponse
	ok(json.Unmarshal(must(os.ReadFile(rig.Vectors(t, "webauthn", "auth-es256.json"))), &r))
	ok(json.Unmarshal(r.Credential, &signed))
	now := must(newService(t).Current(t.Context()))
	must(now.Inspect(t.Context(), r, time.Now()))
	signed.Keybridge = &protocol.Source{Certificate: testca.Root(t, "Root").Leaf("Another Card").Raw}
	r.Credential = must(json.Marshal(signed))
	if _, err := now.Inspect(t.Context(), r, time.Now()); protocol.CodeOf(err) != protocol.CodeCertificateNotAllowed {
		t.Errorf("got %v", err)
	}
}

func TestARecallThatFailsIsRepeatedUntilItSucceeds(t *testing.T) {
	turn, ran := 0, []int{}
	work := afterChanges(t.Context(), func(context.Context) (bool, error) { return turn == 1, nil }, func(context.Context) error {
		if ran = append(ran, turn); turn == 1 {
			return context.DeadlineExceeded
		}
		return nil
	})
	for ; turn < 4; turn++ {
		if err := work(); (err != nil) != (turn == 1) {
			t.Errorf("turn %d: %v", turn, err)
		}
	}
	if !slices.Equal(ran, []int{1, 2}) {
		t.Errorf("it ran at turns %v", ran)
	}
}
