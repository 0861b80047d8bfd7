//go:build linux

package tpm

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-tpm/tpm2"

	"github.com/google/go-tpm/tpm2/transport"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/rig/person"
	"example.com/keybridge/protocol"
)

func TestHundredSignaturesRaiseTheCounterAndLeaveNoHandles(t *testing.T) {
	d := newDesk(t)
	e := d.enrol("preparer-1", protocol.Required)
	for i := range uint32(100) {
		if counter := d.sign(e); counter != i+2 {
			t.Fatalf("signature %d has counter %d", i, counter)
		}
	}
	d.wantHandles(0)
}

func TestKeysFollowTheSitesAlgorithmAndVerification(t *testing.T) {
	d := newDesk(t)
	for alg, kind := range map[protocol.Algorithm]tpm2.TPMAlgID{protocol.ES256: tpm2.TPMAlgECC, protocol.RS256: tpm2.TPMAlgRSA} {
		for uv, prompt := range map[protocol.Requirement]string{protocol.Required: "pin", protocol.Preferred: "pin", protocol.Discouraged: "confirm"} {
			req, ui := registration("preparer-1", uv), user()
			req.Algorithms = []protocol.Algorithm{protocol.EdDSA, alg, protocol.ES256}
			e, err := d.create(req, ui)
			d.ok(err)
			d.get(e, signIn(e), ui)
			if !slices.Equal(ui.Asked(), []string{prompt, prompt}) || e.verified != (prompt == "pin") {
				t.Errorf("%d, %s: asked %v, verified %v", alg, uv, ui.Asked(), e.verified)
			}
			c, err := store{d.dir}.credential(site, e.id)
			d.ok(err)
			public, err := tpm2.Unmarshal[tpm2.TPMTPublic](c.Key.Public)
			d.ok(err)
			if a := public.ObjectAttributes; public.Type != kind || !a.FixedTPM || !a.FixedParent || !a.SensitiveDataOrigin || a.Restricted || a.Decrypt {
				t.Errorf("%d: type %v, attributes %+v", alg, public.Type, a)
			}
		}
	}
	req := registration("preparer-1", protocol.Required)
	req.Algorithms = []protocol.Algorithm{protocol.EdDSA}
	_, err := d.create(req, user())
	d.refusedAs(err, errAlgorithm)
}

func TestNothingIsMadeOrSignedWithoutConsent(t *testing.T) {
	d := newDesk(t)
	for _, uv := range []protocol.Requirement{protocol.Required, protocol.Discouraged} {
		_, err := d.create(registration("preparer-1", uv), &person.Script{Refuses: true})
		d.refused(err, protocol.CodeCancelled)
		d.refused(d.fail(t.Context(), signIn(d.enrol("preparer-1", uv)), &person.Script{Refuses: true}), protocol.CodeCancelled)
	}
	if found, _ := (store{d.dir}).find(site, nil); len(found) != 2 {
		t.Errorf("%d credentials, want 2", len(found))
	}
}

func TestCredentialServesOnlyItsOwnSite(t *testing.T) {
	d := newDesk(t)
	e := d.enrol("preparer-1", protocol.Discouraged)
	for _, req := range []*devices.GetRequest{signIn(e), signIn()} {
		if holds, _ := d.auth.Holds(t.Context(), nil, req); !holds {
			t.Error("does not hold its own site's credential")
		}
		req.RPID = "login.example.com"
		if holds, _ := d.auth.Holds(t.Context(), nil, req); holds {
			t.Error("holds another site's credential")
		}
		d.refusedAs(d.fail(t.Context(), req, user()), errNoCredential)
	}
	req := signIn(e)
	req.RPID = "example.org"
	d.ok(os.Rename(filepath.Dir(d.file(e)), store{d.dir}.siteDir(req.RPID)))
	d.refusedAs(d.fail(t.Context(), req, user()), errDamaged)
}

func TestAllowListIgnoresOtherDevicesIDs(t *testing.T) {
	d := newDesk(t)
	e := d.enrol("preparer-1", protocol.Discouraged)
	foreign := []enrolled{{}, {id: make([]byte, 32)}, {id: make([]byte, 1023)}}
	d.refusedAs(d.fail(t.Context(), signIn(foreign...), user()), errNoCredential)
	d.get(e, signIn(append(foreign, e, e)...), user())
}

func TestExclusionIsRevealedOnlyWithConsent(t *testing.T) {
	d := newDesk(t)
	req := registration("preparer-1", protocol.Required)
	req.Exclude = [][]byte{d.enrol("preparer-1", protocol.Required).id}
	_, err := d.create(req, &person.Script{Refuses: true})
	d.refused(err, protocol.CodeCancelled)
	_, err = d.create(req, user())
	d.refusedAs(err, errExcluded)
}

func TestUserChoosesAmongDiscoverableAccounts(t *testing.T) {
	d := newDesk(t)
	req := registration("hidden", protocol.Required)
	req.Discoverable = protocol.Discouraged
	hidden, err := d.create(req, user())
	d.ok(err)
	d.refusedAs(d.fail(t.Context(), signIn(), user()), errNoCredential)
	d.sign(hidden)

	first := d.enrol("preparer-1", protocol.Required)
	d.enrol("preparer-2", protocol.Required)
	ui := &person.Script{Types: rightPIN, Picks: 1}
	a, err := d.auth.Get(t.Context(), nil, signIn(), ui)
	d.ok(err)
	if !bytes.Equal(a.CredentialID, first.id) || string(a.UserHandle) != "id-preparer-1" || !slices.Equal(ui.Choices()[0], []string{"preparer-2", "preparer-1"}) {
		t.Errorf("signed as %q after offering %v", a.UserHandle, ui.Choices())
	}
}

func TestEnrollingAgainKeepsTheOlderCredential(t *testing.T) {
	d := newDesk(t)
	older, newer := d.enrol("preparer-1", protocol.Required), d.enrol("preparer-1", protocol.Required)
	d.sign(older)
	ui := &person.Script{Types: rightPIN, Picks: 1}
	d.get(newer, signIn(older, newer), ui)
	d.get(older, signIn(), ui)
	if c := ui.Choices(); len(c) != 1 || !strings.Contains(c[0][1], "older key") {
		t.Errorf("offered %v", c)
	}
}

func TestDamagedFileSparesTheOthersAndIsKept(t *testing.T) {
	d := newDesk(t)
	good, bad := d.enrol("preparer-1", protocol.Required), d.enrol("preparer-2", protocol.Required)
	whole, err := os.ReadFile(d.file(bad))
	d.ok(err)
	edit := func(old, changed string) []byte { return bytes.Replace(whole, []byte(old), []byte(changed), 1) }
	for _, damaged := range [][]byte{
		{}, whole[:len(whole)/2], []byte(`{"version":1}`),
		edit(`"version": 1`, `"version": 2`), edit(`"counter"`, `"c"`), edit(`"userId": "`, `"userId": "AAAA`),
	} {
		d.ok(os.WriteFile(d.file(bad), damaged, 0o600))
		d.refusedAs(d.fail(t.Context(), signIn(bad), user()), errDamaged)
		d.get(good, signIn(), user())
		d.get(good, signIn(bad, good), user())
		if now, _ := os.ReadFile(d.file(bad)); !bytes.Equal(now, damaged) {
			t.Errorf("overwrote %q", damaged)
		}
	}
	d.ok(os.WriteFile(d.file(bad), edit(`"private": "`, `"private": "AAAA`), 0o600))
	before, _ := os.ReadFile(d.file(bad))
	d.refusedAs(d.fail(t.Context(), signIn(bad), user()), errDamaged)
	if now, _ := os.ReadFile(d.file(bad)); !bytes.Equal(now, before) {
		t.Error("rewrote a file whose key is damaged")
	}
}

func TestFilesArePrivate(t *testing.T) {
	d := newDesk(t)
	file := d.file(d.enrol("preparer-1", protocol.Required))
	for _, path := range []string{file, filepath.Dir(file), d.pinFile()} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s: %v, %v", path, info, err)
		}
	}
}

func TestNothingIsEnrolledOnATPMClearedDuringThePrompt(t *testing.T) {
	d, ui := newDesk(t), user()
	ui.During = func(string) {
		d.direct(func(tpm transport.TPM) { must(tpm2.Clear{AuthHandle: tpm2.TPMRHLockout}.Execute(tpm)) })
	}
	_, err := d.create(registration("preparer-1", protocol.Required), ui)
	d.refusedAs(err, errChanged)
}

func TestACredentialThatCannotBeSavedIsNotGivenOut(t *testing.T) {
	d := newDesk(t)
	d.ok(os.WriteFile(filepath.Join(d.dir, "credentials"), nil, 0o600))
	_, err := d.create(registration("preparer-1", protocol.Discouraged), user())
	d.refusedAs(err, errStorage)
	// Nor does an unreadable folder pass for an empty one.
	d.refusedAs(d.fail(t.Context(), signIn(), user()), errDamaged)
}

func TestWithoutAFolderTheWorkingOneIsNotUsed(t *testing.T) {
	t.Chdir(t.TempDir())
	d := &desk{TB: t, auth: New(Config{Path: "absent"})}
	_, err := d.create(registration("preparer-1", protocol.Discouraged), user())
	d.refusedAs(err, errStorage)
}
