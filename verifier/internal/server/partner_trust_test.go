package server

import (
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

func TestADirectoryIsBelievedOnlyAboutItsOwnDomains(t *testing.T) {
	f := newFirm(t, "")
	d := f.directory("people", "email-domain", "agency.example.gov")
	p, wiki, h := f.provider("users-from", "people"), f.visitor().app("wiki"), d.creates("1")
	wiki.visitor = p.signsIn(f, jwt.MapClaims{"sub": "x-1"}, store.OK)
	for address, released := range map[string]bool{"a@agency.example.gov": true, "boss@operator.example": false, "a@not-agency.example.gov": false} {
		d.patches(h, `{"op":"replace","path":"emails[type eq \"work\"].value","value":"`+address+`"}`, 200)
		if got := wiki.claims(wiki.tokens().text("id_token"))["email"]; (got == address) != released || (got != nil) != released {
			t.Errorf("for %s the application got %v", address, got)
		}
	}
	misplaced := f.partner("agency")
	misplaced.EmailDomains = []string{"agency.example.gov"}
	f.refuses(failure(f.in.Partners.Save(f.Context(), "", misplaced)), protocol.CodeBadRequest)
}

func TestChangingAProvidersLevelsEndsItsSessions(t *testing.T) {
	f := newFirm(t, "")
	p, wiki := f.provider("create-users", "true", "level", "AAL3"), f.visitor().app("wiki")
	for _, change := range [][]string{{"organisation", "other.example.gov"}, {"aal3-acr", "gold"}, {"aal2-acr", "silver"}, {"level", "AAL1"}} {
		wiki.visitor = p.signsIn(f, nil, store.OK)
		tokens := wiki.tokens()
		f.saves(f.partner("agency"), change...)
		wiki.isActive(tokens, change[0] == "organisation")
	}
}

func TestADisableUnderTheCoreSchemasNameIsNotDropped(t *testing.T) {
	const core = `"urn:ietf:params:scim:schemas:core:2.0:User"`
	f := newFirm(t, "")
	d := f.directory("people")
	for name, operation := range map[string]string{
		"1": `{"op":"replace","value":{` + core + `:{"active":false}}}`, "2": `{"op":"replace","path":` + core + `,"value":{"active":false}}`,
	} {
		h := d.creates(name)
		if d.patches(h, operation, 200); must(f.in.Users.ByID(f.Context(), h.ID)).State != protocol.UserSuspended {
			t.Errorf("%s left the user active", operation)
		}
	}
}
