//go:build linux

package tpm

import (
	"os"
	"slices"
	"testing"

	"github.com/go-webauthn/webauthn/protocol/webauthncose"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/authdata"
	"example.com/keybridge/internal/rig/person"
	"example.com/keybridge/protocol"
)

func (d *desk) tag(ui devices.Prompter, exclude ...[]byte) (enrolled, error) {
	req := registration("preparer-1", protocol.Preferred)
	req.Exclude = exclude
	made, err := d.auth.(devices.Tagger).CreateTag(d.Context(), req, ui)
	if err != nil {
		return enrolled{}, err
	}
	return d.accept(req, made), nil
}

// answer returns the counter of a valid signature by e that claims no user.
func (d *desk) answer(e enrolled) (uint32, error) {
	d.Helper()
	req := signIn(e)
	a, err := d.auth.(devices.Tagger).AnswerTag(d.Context(), req)
	if err != nil {
		return 0, err
	}
	data := must(authdata.Parse(a.AuthenticatorData))
	valid, err := webauthncose.VerifySignature(must(webauthncose.ParsePublicKey(e.key)), authdata.Message(a.AuthenticatorData, req.ClientDataHash), a.Signature)
	if !valid || err != nil || data.Flags != 0 {
		d.Fatalf("valid %v (%v), flags %08b", valid, err, data.Flags)
	}
	return data.Counter, nil
}

func (d *desk) stored(remove bool) (all []devices.StoredCredential) {
	d.ok(d.auth.(devices.CredentialKeeper).Credentials(d.Context(), devices.Device{}, nil, func(found []devices.StoredCredential) ([]devices.StoredCredential, error) {
		all = found
		return slices.DeleteFunc(slices.Clone(found), func(c devices.StoredCredential) bool { return !remove || !c.Tag }), nil
	}))
	return all
}

func TestATagTakesOneClickAndThenAnswersUntilItIsDeleted(t *testing.T) {
	d, ui := newDesk(t), user()
	_, err := d.tag(&person.Script{Refuses: true})
	d.refused(err, protocol.CodeCancelled)
	key, tag := d.enrol("preparer-1", protocol.Discouraged), must(d.tag(ui))
	if !slices.Equal(ui.Asked(), []string{"confirm"}) {
		t.Errorf("the user was asked %v", ui.Asked())
	}
	if first, second := must(d.answer(tag)), must(d.answer(tag)); first != 2 || second != 3 {
		t.Errorf("counters %d and %d", first, second)
	}
	_, err = d.tag(user(), tag.id)
	d.refused(err, protocol.CodeCredentialExcluded)
	if all := d.stored(true); len(all) != 2 || all[0].Tag || !all[1].Tag {
		t.Errorf("listed %+v", all)
	}
	_, err = d.answer(tag)
	d.refusedAs(err, errNoTag)
	d.sign(key)
	d.wantHandles(0)
}

func TestTagsAndSignInKeysNeverAnswerForEachOther(t *testing.T) {
	d := newDesk(t)
	tag := must(d.tag(user()))
	d.refusedAs(d.fail(t.Context(), signIn(tag), user()), errNoCredential)
	d.refusedAs(d.fail(t.Context(), signIn(), user()), errNoCredential)
	_, err := d.answer(d.enrol("preparer-1", protocol.Discouraged))
	d.refusedAs(err, errNoTag)

	misplaced := d.enrol("preparer-2", protocol.Required)
	d.ok(os.Rename(d.file(misplaced), store{d.dir}.tags().credentialPath(site, misplaced.id)))
	_, err = d.answer(misplaced)
	if d.refused(err, protocol.CodeNoCredential); d.failures() != 0 {
		t.Error("a key with a PIN was tried without it")
	}
}

func TestATagsFilesAreUselessOnAnotherTPM(t *testing.T) {
	d := newDesk(t)
	tag := must(d.tag(user()))
	d.chipsDir = t.TempDir()
	d.start()
	_, err := d.answer(tag)
	d.refusedAs(err, errCleared)
}
