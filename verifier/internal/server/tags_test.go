//go:build linux

package server

import (
	"crypto/sha256"
	"encoding/json"
	"encoding/pem"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/authdata"
	"example.com/keybridge/internal/remote"
	"example.com/keybridge/internal/rig"
	"example.com/keybridge/internal/rig/person"
	"example.com/keybridge/internal/rig/postgres"
	"example.com/keybridge/internal/sim/swtpm"
	"example.com/keybridge/protocol"
	"example.com/keybridge/tpm"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/trust"
)

// tagDesk is a firm and a computer with a TPM of a trusted vendor. The TPM is
// driven without the daemon, so it answers options that a bridge would refuse.
type tagDesk struct {
	firm
	chip   devices.Authenticator
	vendor []byte
	ca     devices.AttestationCA
	// asKey makes it use a sign-in key where it would use a tag.
	asKey bool
}

func certificatePEM(der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
}

func newTagDesk(t *testing.T, database string) tagDesk {
	rig.Program(t, "swtpm")
	sim := must(swtpm.Start(t.Context(), t.TempDir()))
	t.Cleanup(func() { _ = sim.Close() })
	d := tagDesk{firm: newFirm(t, database), chip: tpm.New(tpm.Config{Path: sim.Path(), Dir: t.TempDir()}), vendor: certificatePEM(sim.Roots()[0].Raw)}
	d.trusts(trust.TPM, d.vendor)
	d.ca = must(remote.Parse(d.url))
	return d
}

func (d tagDesk) makes(options protocol.CreationOptions) (r protocol.FinishRegistrationRequest) {
	data := must(json.Marshal(clientData("webauthn.create", options.Challenge)))
	req := &devices.CreateRequest{
		RP: options.RP, User: options.User, ClientDataHash: sha256.Sum256(data),
		Algorithms: []protocol.Algorithm{protocol.ES256}, UserVerification: protocol.Discouraged, AttestationCA: d.ca,
	}
	var made *devices.Credential
	if d.asKey {
		made = must(d.chip.Create(d.Context(), nil, req, new(person.Script)))
	} else {
		made = must(d.chip.(devices.Tagger).CreateTag(d.Context(), req, new(person.Script)))
	}
	d.ok(made.Unattested)
	id := must(authdata.Parse(made.AuthenticatorData)).Credential.ID
	r.Credential.Credential = protocol.Credential{ID: id, RawID: id, Type: protocol.PublicKey}
	r.Credential.Response.ClientDataJSON = data
	r.Credential.Response.AttestationObject = must(authdata.Marshal(map[string]any{"fmt": made.Format, "attStmt": made.Statement, "authData": made.AuthenticatorData}))
	return r
}

// answers has the key with this ID answer any options at all.
func (d tagDesk) answers(begun protocol.Authentication, id []byte) (r protocol.FinishTagCheckRequest) {
	client := clientData("webauthn.get", begun.PublicKey.Challenge)
	client["keybridgeTransaction"] = begun.PublicKey.Extensions.Transaction
	data := must(json.Marshal(client))
	req := &devices.GetRequest{RPID: begun.PublicKey.RPID, ClientDataHash: sha256.Sum256(data), Allow: [][]byte{id}}
	var a *devices.Assertion
	if d.asKey {
		a = must(d.chip.Get(d.Context(), nil, req, new(person.Script)))
	} else {
		a = must(d.chip.(devices.Tagger).AnswerTag(d.Context(), req))
	}
	r.Credential.Credential = protocol.Credential{ID: id, RawID: id, Type: protocol.PublicKey}
	r.Credential.Response = protocol.AssertionResponse{ClientDataJSON: data, AuthenticatorData: a.AuthenticatorData, Signature: a.Signature, UserHandle: a.UserHandle}
	return r
}

const tagEnrolments, tagChecks = "/v1/tags/enrolments", "/v1/tags/checks"

// prepares begins an enrolment and makes its tag.
func (d tagDesk) prepares(session string) (finish func() reply, id []byte) {
	d.Helper()
	begun := accepted[protocol.Registration](d.asks(session, tagEnrolments))
	made := d.makes(begun.PublicKey)
	return func() reply { return d.post(tagEnrolments+"/"+begun.ID+"/finish", made) }, made.Credential.RawID
}

type tagged struct {
	keyHolder
	tag        protocol.DeviceTag
	webAuthnID []byte
}

func (d tagDesk) tagged() tagged {
	d.Helper()
	h := d.holder(protocol.AAL2)
	finish, id := d.prepares(d.opens(h, 0))
	return tagged{h, accepted[protocol.DeviceTag](finish()), id}
}

// checks begins a check for username, which the tag with this ID answers.
func (d tagDesk) checks(username string, id []byte) (finish func() reply) {
	d.Helper()
	begun := accepted[protocol.Authentication](d.asks("", tagChecks, "username", username))
	answer := d.answers(begun, id)
	return func() reply { return d.post(tagChecks+"/"+begun.ID+"/finish", answer) }
}

func (d tagDesk) proves(want bool, apiKey, userID, proof string) {
	d.Helper()
	client := must(d.in.Clients.Authenticate(d.Context(), apiKey))
	if got, err := d.in.Tags.Proves(d.Context(), client.ID, userID, proof); got != want || err != nil {
		d.Errorf("Proves is %v (%v), want %v", got, err, want)
	}
}

func (d tagDesk) hasTags(h keyHolder, want int) {
	d.Helper()
	if got := accepted[protocol.DeviceTagList](d.get(h.path("tags"))).Tags; len(got) != want || got == nil {
		d.Errorf("got tags %+v, want %d", got, want)
	}
}

func TestDeviceTags(t *testing.T) {
	postgres.OnBothEngines(t, func(t *testing.T, database func(testing.TB) string) {
		d := newTagDesk(t, database(t))
		for name, test := range map[string]func(tagDesk){
			"a proof is for one client and user, briefly":    tagProofs,
			"enrolment takes a fresh session at AAL2":        tagSessions,
			"enrolment waits for the cooling-off":            tagCoolingOff,
			"a user has ten at most, and closure drops all":  tagLimit,
			"a check takes a fresh answer of the user's tag": tagAnswers,
			"a tag neither signs in nor signs":               tagsAreNotCredentials,
		} {
			t.Run(name, func(t *testing.T) {
				d := d
				d.T = t
				test(d)
			})
		}
	})
}

func tagProofs(d tagDesk) {
	u, other := d.tagged(), d.tagged()
	got := accepted[protocol.TagProof](d.checks(u.Username, u.webAuthnID)())
	if got.Tag.ID != u.tag.ID || got.Tag.LastUsedAt.IsZero() {
		d.Errorf("got %+v for %+v", got.Tag, u.tag)
	}
	d.proves(false, d.key, other.ID, got.Proof)
	d.proves(false, d.newAPIKey("another"), u.ID, got.Proof)
	for _, bad := range []string{"", "?", "AQ", got.Proof[:len(got.Proof)-2], got.Proof + "AAAA"} {
		d.proves(false, d.key, u.ID, bad)
	}
	d.pass(5*time.Minute - time.Microsecond)
	d.proves(true, d.key, u.ID, got.Proof)
	d.pass(time.Microsecond)
	d.proves(false, d.key, u.ID, got.Proof)

	got, late := accepted[protocol.TagProof](d.checks(u.Username, u.webAuthnID)()), d.checks(u.Username, u.webAuthnID)
	d.asks("", other.path("tags/remove"), "tag", u.tag.ID).is(protocol.CodeNotFound)
	d.asks("", u.path("tags/remove"), "tag", "\x00").is(protocol.CodeNotFound)
	d.proves(true, d.key, u.ID, got.Proof)
	d.asks("", u.path("tags/remove"), "tag", u.tag.ID).is(store.OK)
	d.proves(false, d.key, u.ID, got.Proof)
	late().is(protocol.CodeCredentialUnknown)
	d.asks("", tagChecks, "username", u.Username).is(protocol.CodeNotEnrolled)
}

func tagSessions(d tagDesk) {
	h := d.holder(protocol.AAL2, protocol.AAL1)
	d.asks("", tagEnrolments).is(protocol.CodeSessionEnded)
	d.asks(d.opens(h, 1), tagEnrolments).is(protocol.CodeStepUpRequired)

	session := d.opens(h, 0)
	d.pass(life.Freshness - time.Microsecond)
	finish, _ := d.prepares(session)
	d.pass(time.Microsecond)
	d.asks(session, tagEnrolments).is(protocol.CodeStepUpRequired)
	finish().is(protocol.CodeStepUpRequired)

	session = d.opens(h, 0)
	finish, _ = d.prepares(session)
	d.asks(session, "/v1/sessions/end").is(store.OK)
	finish().is(protocol.CodeSessionEnded)
	d.hasTags(h, 0)
}

func tagCoolingOff(d tagDesk) {
	h := d.customer()
	codes := accepted[protocol.PrintedCodes](d.asks(d.onPassword(h), h.path("factors/codes"))).Codes
	d.pass(day - time.Microsecond)
	session := accepted[protocol.FactorResult](d.asks(d.onPassword(h), "/v1/codes/check", "method", "codes", "code", codes[0])).Session.Token
	d.asks(session, tagEnrolments).is(protocol.CodeFactorTooNew)
	d.pass(time.Microsecond)
	finish, _ := d.prepares(session)
	d.ok(d.in.Store.Write(d.Context(), func(tx *store.Tx) error { return tx.NoteWeakChange(d.Context(), h.ID, d.in.Tags.Now()) }))
	finish().is(protocol.CodeFactorTooNew)
	d.hasTags(h, 0)
}

func tagLimit(d tagDesk) {
	other, h := d.tagged(), d.holder(protocol.AAL2)
	session := d.opens(h, 0)
	eleventh, _ := d.prepares(session)
	for range 10 {
		finish, _ := d.prepares(session)
		finish().is(store.OK)
	}
	eleventh().is(protocol.CodeWrongState)
	d.asks(session, tagEnrolments).is(protocol.CodeWrongState)
	d.hasTags(h, 10)
	d.ok(d.in.Store.Write(d.Context(), func(tx *store.Tx) error { return tx.RemoveDeviceTags(d.Context(), h.ID) }))
	d.hasTags(h, 0)
	d.hasTags(other.keyHolder, 1)
}

func tagAnswers(d tagDesk) {
	u, other := d.tagged(), d.tagged()
	d.checks(u.Username, other.webAuthnID)().is(protocol.CodeCredentialUnknown)
	finish := d.checks(u.Username, u.webAuthnID)
	if got := race(4, func(int) reply { return finish() }); got[store.OK] != 1 || got[protocol.CodeReplayed] != 3 {
		d.Errorf("one answer sent four times: %v", got)
	}
	begun := accepted[protocol.Authentication](d.asks("", tagChecks, "username", u.Username))
	altered := d.answers(begun, u.webAuthnID)
	altered.Credential.Response.AuthenticatorData[36]++
	d.post(tagChecks+"/"+begun.ID+"/finish", altered).is(protocol.CodeSignatureInvalid)

	finish = d.checks(u.Username, u.webAuthnID)
	d.asks("", u.path("suspend")).is(store.OK)
	finish().is(protocol.CodeCredentialUnknown) // a suspension removes the tags
	d.asks("", tagChecks, "username", u.Username).is(protocol.CodeUserSuspended)

	d.asKey = true
	impostor := d.tagged()
	d.checks(impostor.Username, impostor.webAuthnID)().is(protocol.CodeResponseMalformed)
}

func tagsAreNotCredentials(d tagDesk) {
	u := d.tagged()
	refused := func(id []byte, code protocol.Code) {
		d.Helper()
		in := d.beginSignIn(u.User)
		d.post("/v1/authentications/"+in.ID+"/finish", d.answers(in, id)).is(code)
		signing := accepted[protocol.Authentication](d.post("/v1/signatures", returnOf(u.User)))
		d.post("/v1/signatures/"+signing.ID+"/finish", d.answers(signing, id)).is(code)
	}
	refused(u.webAuthnID, protocol.CodeCredentialUnknown)
	check := accepted[protocol.Authentication](d.asks("", tagChecks, "username", u.Username))
	d.finishSignIn(check.ID, u.keys[0].get(check.PublicKey)).is(protocol.CodeCeremonyUnknown)

	// Even a tag that was passed off as a credential shows that nobody was present.
	begun := d.beginRegistration(u.User)
	made := d.makes(begun.PublicKey)
	d.finishRegistration(begun.ID, made.Credential).is(store.OK)
	refused(made.Credential.RawID, protocol.CodeUserNotPresent)
}

func TestATagWhoseCounterGoesBackIsRemovedAndItsOwnerIsToldOfEachChange(t *testing.T) {
	d := newTagDesk(t, "")
	mail, u := d.watchMail(), d.tagged()
	told := func(action store.Action, words string) {
		t.Helper()
		if got := mail(u.Email); !strings.Contains(got, words) {
			t.Errorf("%q is not in the mail:\n%s", words, got)
		}
		if !slices.ContainsFunc(d.events(2), func(e store.Event) bool {
			return e.Action == action && e.Outcome == store.OK && e.UserID == u.ID && strings.HasSuffix(e.Detail, " tag="+u.tag.ID)
		}) {
			t.Errorf("no %s in %+v", action, d.events(2))
		}
	}
	told(store.TagEnrolment, "will be recognised")
	older, newer := d.checks(u.Username, u.webAuthnID), d.checks(u.Username, u.webAuthnID)
	proof := accepted[protocol.TagProof](newer()).Proof
	older().is(protocol.CodeCloneDetected)
	told(store.TagRemoval, "no longer recognised")
	d.proves(false, d.key, u.ID, proof)
}

func TestATagNeedsThisVerifiersCAAndATrustedVendorButNoPIN(t *testing.T) {
	d, elsewhere := newTagDesk(t, ""), newFirm(t, "")
	elsewhere.trusts(trust.TPM, d.vendor)
	d.trusts(trust.TPM, certificatePEM(elsewhere.in.Trust.CA.Certificate().Raw))
	d.ok(d.in.Trust.ChangePolicy(t.Context(), func(p *trust.Policy) { p.RequireVerification = true }))
	u := d.tagged()
	d.checks(u.Username, u.webAuthnID)().is(store.OK)

	session := d.opens(u.keyHolder, 0)
	for _, ca := range []devices.AttestationCA{nil, must(remote.Parse(elsewhere.url))} {
		d.ca = ca
		finish, _ := d.prepares(session)
		finish().is(protocol.CodeAttestationInvalid)
	}
	d.hasTags(u.keyHolder, 1)

	for _, item := range must(d.in.Trust.Current(t.Context())).Items {
		if item.Kind == trust.TPM {
			must(d.in.Trust.Remove(t.Context(), trust.TPM, []string{item.ID}))
		}
	}
	d.checks(u.Username, u.webAuthnID)().is(protocol.CodeAttestationInvalid)
}
