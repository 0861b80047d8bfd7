package server

import (
	"bytes"
	"encoding/hex"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/keybridge/internal/rig/postgres"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/account"
	"example.com/keybridge/verifier/internal/store"
)

func TestDatabaseAndLogHoldNoNamesOrKeys(t *testing.T) {
	t.Run("sqlite", func(t *testing.T) {
		s := newSite(t, "")
		expectNoPlaintext(s, func() (stored []byte) {
			for _, file := range must(filepath.Glob(filepath.Join(s.data.Dir, "*"))) {
				if filepath.Base(file) != "mail" { // the user's mailbox, once the outbox has got to it
					stored = append(stored, must(os.ReadFile(file))...)
				}
			}
			return stored
		})
	})
	t.Run("postgres", func(t *testing.T) {
		server := postgres.Start(t)
		s := newSite(t, server.Database(t))
		expectNoPlaintext(s, func() []byte { return server.Dump(t, s.data.Database) })
	})
}

func expectNoPlaintext(s site, dump func() []byte) {
	agency := s.newAgency()
	user := accepted[protocol.User](s.post("/v1/users", protocol.UserRequest{Username: "Preparer-One", Email: "office@example.org"}))
	key, begun := agency.card(protocol.ES256, holderEDIPI), s.beginRegistration(user)
	certificate := key.claims.Certificate
	response := key.create(begun.PublicKey)
	response.Keybridge = &protocol.Source{Kind: protocol.Kind(user.Username), Certificate: certificate}
	s.finishRegistration(begun.ID, response).is(store.OK)
	s.link(user, must(account.EDIPI(holderEDIPI)), agency.root)
	s.signIn(user, key).is(store.OK)
	s.signIn(user, key, func(d *draft) { d.client["origin"] = user.Email }).is(protocol.CodeOriginMismatch)
	s.get("/v1/users/" + user.Username).is(protocol.CodeUserUnknown)

	stored, log := dump(), must(os.ReadFile(s.logFile))
	if !bytes.Contains(stored, []byte(user.ID)) || !bytes.Contains(log, []byte("origin_mismatch")) {
		s.Fatal("the test is not reading the real data and log")
	}
	secrets := []string{holderEDIPI, user.Username, strings.ToLower(user.Username), user.Email, string(certificate), certificate.String(), s.key[14:], postgres.Password}
	for _, secret := range secrets {
		for _, form := range []string{secret, hex.EncodeToString([]byte(secret))} {
			if bytes.Contains(stored, []byte(form)) || bytes.Contains(log, []byte(form)) {
				s.Errorf("%q can be read", secret)
			}
		}
	}

	data := s.inside()
	id := must(data.Store.Credential(s.Context(), key.id)).ID
	evidence := string(must(data.Ring.Open("enrolment_evidence.evidence", id, must(data.Store.Evidence(s.Context(), id)))))
	if !strings.Contains(evidence, certificate.String()) || !strings.Contains(evidence, response.Response.AttestationObject.String()) {
		s.Errorf("the evidence is incomplete: %s", evidence)
	}
}

func TestSealedNameDoesNotOpenInAnotherRow(t *testing.T) {
	s := newSite(t, "")
	first, second := s.newUser(), s.newUser()
	s.sql("UPDATE users SET sealed_username = (SELECT sealed_username FROM users WHERE id = '" + first.ID + "')")
	s.get("/v1/users/" + first.ID).is(store.OK)
	s.get("/v1/users/" + second.ID).is(protocol.CodeInternal)
}
