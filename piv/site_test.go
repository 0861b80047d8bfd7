//go:build linux

package piv

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	webauthn "github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/protocol/webauthncose"
	rp "github.com/go-webauthn/webauthn/webauthn"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/authdata"
	"example.com/keybridge/internal/rig/person"
	"example.com/keybridge/internal/sim/pivcard"
	"example.com/keybridge/protocol"
)

const rpID, origin = "login.example", "https://login.example"

// site plays the daemon and a relying party, which is go-webauthn.
type site struct {
	*testing.T
	bridge devices.Authenticator
	known  []rp.Credential
}

func (*site) WebAuthnID() []byte                     { return []byte("user-1") }
func (*site) WebAuthnName() string                   { return "user-1" }
func (*site) WebAuthnDisplayName() string            { return "user-1" }
func (s *site) WebAuthnCredentials() []rp.Credential { return s.known }

func newSite(t *testing.T, cards ...*pivcard.Card) *site {
	return &site{T: t, bridge: New(pivcard.Readers(cards...))}
}

func user() *person.Script { return &person.Script{Types: pivcard.DefaultPIN} }

func ok(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newCard makes a P-256 card, which is quick.
func newCard(t testing.TB, config pivcard.Config) *pivcard.Card {
	t.Helper()
	config.KeyType = pivcard.P256
	card, err := pivcard.Open(config)
	ok(t, err)
	return card
}

// wantCode also checks that the problem helps and gives nothing away.
func wantCode(t testing.TB, err error, code protocol.Code) {
	t.Helper()
	p, found := errors.AsType[*protocol.Problem](err)
	if !found || p.Code != code || p.Hint == "" {
		t.Fatalf("got %v (%s), want %s with a hint", err, protocol.CodeOf(err), code)
	}
	for _, private := range []string{"CARDHOLDER", "virtual card reader", "Virtual PCD", pivcard.DefaultPIN} {
		if strings.Contains(err.Error(), private) {
			t.Fatalf("%q gives away %q", err, private)
		}
	}
}

// wantProblem tells apart problems that share a code.
func wantProblem(t testing.TB, err, want error) {
	t.Helper()
	if wantCode(t, err, protocol.CodeOf(want)); err.Error() != want.Error() {
		t.Fatalf("got %q, want %q", err, want)
	}
}

func (s *site) cards() []devices.Device {
	s.Helper()
	list, err := s.bridge.List(s.Context())
	ok(s, err)
	return list
}

func (s *site) ids() (ids [][]byte) {
	for _, c := range s.known {
		ids = append(ids, c.ID)
	}
	return ids
}

func creation() *devices.CreateRequest {
	return &devices.CreateRequest{
		RP:         protocol.RelyingParty{ID: rpID},
		Algorithms: []protocol.Algorithm{protocol.ES256, protocol.ES384, protocol.RS256},
	}
}

func (s *site) begin(kind string) (*rp.WebAuthn, rp.SessionData, protocol.Bytes) {
	server, err := rp.New(&rp.Config{RPID: rpID, RPDisplayName: "Test", RPOrigins: []string{origin}})
	ok(s, err)
	session := rp.SessionData{
		Challenge: protocol.Bytes(rand.Text()).String(), RelyingPartyID: rpID,
		UserID: s.WebAuthnID(), UserVerification: webauthn.VerificationRequired,
	}
	for _, alg := range creation().Algorithms {
		session.CredParams = append(session.CredParams,
			webauthn.CredentialParameter{Type: protocol.PublicKey, Algorithm: webauthncose.COSEAlgorithmIdentifier(alg)})
	}
	return server, session, fmt.Appendf(nil, `{"type":"webauthn.%s","challenge":%q,"origin":%q}`, kind, session.Challenge, origin)
}

func (s *site) wire(id []byte, response any) []byte {
	body, err := json.Marshal(map[string]any{"id": protocol.Bytes(id), "rawId": protocol.Bytes(id), "type": protocol.PublicKey, "response": response})
	ok(s, err)
	return body
}

// enrol fails the test unless the relying party accepts the credential.
func (s *site) enrol(ui devices.Prompter) *devices.Credential {
	s.Helper()
	server, session, clientData := s.begin("create")
	req := creation()
	req.ClientDataHash = sha256.Sum256(clientData)
	made, err := s.bridge.Create(s.Context(), s.cards(), req, ui)
	ok(s, err)
	data, err := authdata.Parse(made.AuthenticatorData)
	ok(s, err)
	object, err := authdata.Marshal(map[string]any{"fmt": made.Format, "attStmt": made.Statement, "authData": made.AuthenticatorData})
	ok(s, err)
	parsed, err := webauthn.ParseCredentialCreationResponseBytes(s.wire(data.Credential.ID,
		protocol.AttestationResponse{ClientDataJSON: clientData, AttestationObject: object}))
	ok(s, err)
	credential, err := server.CreateCredential(s, session, parsed)
	ok(s, err)
	s.known = append(s.known, *credential)
	return made
}

// signIn fails the test unless the relying party accepts the assertion.
func (s *site) signIn(ui devices.Prompter, allow ...[]byte) *devices.Assertion {
	s.Helper()
	server, session, clientData := s.begin("get")
	got, err := s.bridge.Get(s.Context(), s.cards(), &devices.GetRequest{RPID: rpID, ClientDataHash: sha256.Sum256(clientData), Allow: allow}, ui)
	ok(s, err)
	parsed, err := webauthn.ParseCredentialRequestResponseBytes(s.wire(got.CredentialID,
		protocol.AssertionResponse{ClientDataJSON: clientData, AuthenticatorData: got.AuthenticatorData, Signature: got.Signature}))
	ok(s, err)
	_, err = server.ValidateLogin(s, session, parsed)
	ok(s, err)
	return got
}

// attempt is a sign-in that is expected to fail.
func (s *site) attempt(ui devices.Prompter, allow ...[]byte) error {
	s.Helper()
	_, err := s.bridge.Get(s.Context(), s.cards(), &devices.GetRequest{RPID: rpID, Allow: allow}, ui)
	return err
}

// tap counts what reaches a card, and can be set to spoil its answers.
type tap struct {
	mu             sync.Mutex
	commands, pins int
	fault          func(command []byte, answer func() []byte) []byte
}

func carriesPIN(command []byte) bool { return command[1] == insVerify && len(command) > 5 }

func (p *tap) intercept(command []byte, answer func() []byte) []byte {
	p.mu.Lock()
	p.commands++
	if carriesPIN(command) {
		p.pins++
	}
	fault := p.fault
	p.mu.Unlock()
	if fault != nil {
		return fault(command, answer)
	}
	return answer()
}

func (p *tap) counts() (commands, pins int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.commands, p.pins
}

// on replaces the card's answer to one instruction; nil pulls the card.
func (p *tap) on(ins byte, reply []byte) {
	p.set(func(command []byte, answer func() []byte) []byte {
		if command[1] == ins {
			return reply
		}
		return answer()
	})
}

func (p *tap) set(fault func([]byte, func() []byte) []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fault = fault
}

func (p *tap) wantPINs(t testing.TB, want int) {
	t.Helper()
	if _, pins := p.counts(); pins != want {
		t.Fatalf("%d PINs reached the card, want %d", pins, want)
	}
}

func tappedCard(t testing.TB, config pivcard.Config) (*pivcard.Card, *tap) {
	t.Helper()
	p := new(tap)
	config.Intercept = p.intercept
	return newCard(t, config), p
}

func wantAsked(t testing.TB, ui *person.Script, want string) {
	t.Helper()
	if got := strings.Join(ui.Asked(), " "); got != want {
		t.Fatalf("the user was asked %q, want %q", got, want)
	}
}
