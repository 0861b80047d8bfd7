//go:build linux && cgo

package ctap

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	webauthn "github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/protocol/webauthncbor"
	"github.com/go-webauthn/webauthn/protocol/webauthncose"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/authdata"
	"example.com/keybridge/internal/rig/person"
	"example.com/keybridge/internal/sim/fidokey"
	"example.com/keybridge/protocol"
)

const (
	site    = "example.com"
	appID   = "https://example.com/app-id.json"
	pin     = "correct horse"
	keyName = "Test Key 0042"

	makeCredential, getAssertion, clientPIN, manageCredentials = 1, 2, 6, 10
)

var versions = map[string]fidokey.Version{"CTAP 2.1": fidokey.CTAP21, "CTAP 2.0": fidokey.CTAP20, "U2F": fidokey.U2F}

func plug(t testing.TB, config fidokey.Config) *fidokey.Key {
	t.Helper()
	k, err := fidokey.Start(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { k.Close() })
	return k
}

// A desk is the back end and the keys that it listed.
type desk struct {
	devices.Authenticator
	t     testing.TB
	ctx   context.Context
	among []devices.Device
}

func deskWith(t testing.TB, keys ...*fidokey.Key) desk {
	t.Helper()
	config := Config{NoDiscovery: true, Name: keyName}
	for _, k := range keys {
		config.Paths = append(config.Paths, k.Path())
	}
	return deskFor(t, config, len(keys))
}

func deskFor(t testing.TB, config Config, keys int) desk {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	d := desk{Authenticator: New(config), t: t, ctx: ctx}
	var err error
	if d.among, err = d.List(ctx); err != nil || len(d.among) != keys {
		t.Fatalf("List = %v, %v; want %d keys", d.among, err, keys)
	}
	return d
}

func creation(changes ...func(*devices.CreateRequest)) *devices.CreateRequest {
	req := &devices.CreateRequest{
		RP:               protocol.RelyingParty{ID: site, Name: "Example"},
		User:             protocol.UserEntity{ID: []byte("user-1"), Name: "preparer-1"},
		ClientDataHash:   sha256.Sum256([]byte(rand.Text())),
		Algorithms:       []protocol.Algorithm{protocol.ES256},
		UserVerification: protocol.Discouraged,
		Discoverable:     protocol.Discouraged,
	}
	for _, change := range changes {
		change(req)
	}
	return req
}

func verified(r *devices.CreateRequest) { r.UserVerification = protocol.Required }

func account(name string) func(*devices.CreateRequest) {
	return func(r *devices.CreateRequest) {
		r.User, r.Discoverable = protocol.UserEntity{ID: []byte(name), Name: name}, protocol.Required
	}
}

func excluding(ids ...[]byte) func(*devices.CreateRequest) {
	return func(r *devices.CreateRequest) { r.Exclude = ids }
}

func signIn(uv protocol.Requirement, allow ...[]byte) *devices.GetRequest {
	return &devices.GetRequest{RPID: site, ClientDataHash: sha256.Sum256([]byte(rand.Text())), Allow: allow, UserVerification: uv}
}

// strangers returns IDs of many sizes that no key holds.
func strangers(n int) (ids [][]byte) {
	for i := range n {
		ids = append(ids, []byte(strings.Repeat(rand.Text(), 1+i%12)))
	}
	return ids
}

func owner() *person.Script { return &person.Script{Types: pin} }

type enrolled struct {
	*devices.Credential
	id, publicKey []byte
	flags         webauthn.AuthenticatorFlags
}

// enrol makes a credential and has go-webauthn judge it.
func (d desk) enrol(req *devices.CreateRequest, ui devices.Prompter) enrolled {
	d.t.Helper()
	c, err := d.Create(d.ctx, d.among, req, ui)
	if err != nil {
		d.t.Fatalf("Create: %v", err)
	}
	encoded, err := authdata.Marshal(map[string]any{"fmt": c.Format, "attStmt": c.Statement, "authData": c.AuthenticatorData})
	var object webauthn.AttestationObject
	var accepted []webauthn.CredentialParameter
	for _, alg := range req.Algorithms {
		accepted = append(accepted, webauthn.CredentialParameter{Type: "public-key", Algorithm: webauthncose.COSEAlgorithmIdentifier(alg)})
	}
	if err := errors.Join(err, webauthncbor.Unmarshal(encoded, &object), object.AuthData.Unmarshal(c.AuthenticatorData),
		object.Verify(req.RP.ID, req.ClientDataHash[:], req.UserVerification == protocol.Required, true, nil, accepted,
			webauthn.AttestationPolicy{}, webauthn.SignaturePolicy{})); err != nil {
		d.t.Fatalf("go-webauthn refuses the registration: %v", err)
	}
	return enrolled{c, object.AuthData.AttData.CredentialID, object.AuthData.AttData.CredentialPublicKey, object.AuthData.Flags}
}

// signIn gets an assertion and has go-webauthn check that c made it.
func (d desk) signIn(c enrolled, req *devices.GetRequest, ui devices.Prompter) (*devices.Assertion, webauthn.AuthenticatorData) {
	d.t.Helper()
	a, err := d.Get(d.ctx, d.among, req, ui)
	if err != nil {
		d.t.Fatalf("Get: %v", err)
	}
	rpIDHash := sha256.Sum256([]byte(req.RPID))
	if a.UsedAppID {
		rpIDHash = sha256.Sum256([]byte(req.AppID))
	}
	var data webauthn.AuthenticatorData
	public, err := webauthncose.ParsePublicKey(c.publicKey)
	if err := errors.Join(err, data.Unmarshal(a.AuthenticatorData), data.Verify(rpIDHash[:], nil, req.UserVerification == protocol.Required, true)); err != nil {
		d.t.Fatalf("go-webauthn refuses the assertion: %v", err)
	}
	valid, err := webauthncose.VerifySignature(public, slices.Concat(a.AuthenticatorData, req.ClientDataHash[:]), a.Signature)
	if !valid || !slices.Equal(a.CredentialID, c.id) {
		d.t.Fatalf("signature valid: %v (%v); ID %x, want %x", valid, err, a.CredentialID, c.id)
	}
	return a, data
}

func (d desk) createFails(req *devices.CreateRequest, ui devices.Prompter, want protocol.Code) (hint string) {
	d.t.Helper()
	_, err := d.Create(d.ctx, d.among, req, ui)
	return d.problem(err, want)
}

func (d desk) getFails(req *devices.GetRequest, ui devices.Prompter, want protocol.Code) {
	d.t.Helper()
	_, err := d.Get(d.ctx, d.among, req, ui)
	d.problem(err, want)
}

func (d desk) problem(err error, want protocol.Code) (hint string) {
	d.t.Helper()
	p, ok := errors.AsType[*protocol.Problem](err)
	if !ok || p.Code != want || p.Hint == "" {
		d.t.Fatalf("got %v (%s); want %s with a hint", err, protocol.CodeOf(err), want)
	}
	for _, device := range d.among {
		if strings.Contains(err.Error(), device.Name) || strings.Contains(err.Error(), device.Path) {
			d.t.Errorf("the error names the device: %v", err)
		}
	}
	return p.Hint
}

func (d desk) wantHolds(req *devices.GetRequest, want bool) {
	d.t.Helper()
	if got, err := d.Holds(d.ctx, d.among, req); got != want || err != nil {
		d.t.Errorf("Holds = %v, %v; want %v", got, err, want)
	}
}

func wantAsked(t testing.TB, ui *person.Script, want ...string) {
	t.Helper()
	if !slices.Equal(ui.Asked(), want) {
		t.Errorf("prompts %q, want %q", ui.Asked(), want)
	}
}

func eventually(t testing.TB, what string, happened func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !happened(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Errorf("timed out waiting until %s", what)
			return
		}
	}
}

// onceBlinking runs act in the background when all the keys wait for a touch.
func onceBlinking(t testing.TB, act func(), keys ...*fidokey.Key) {
	done := make(chan struct{})
	t.Cleanup(func() { <-done })
	go func() {
		defer close(done)
		for _, k := range keys {
			eventually(t, "the key blinks", k.Waiting)
		}
		act()
	}()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Error(err)
	}
}
