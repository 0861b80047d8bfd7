package server

import (
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

func TestADirectoryIsBelievedOnlyAboutItsOwnDomains(t *testing.T) {
	f := newFirm(t, "")
	d := f.directory("people", "email-domain", "agency.example.gov|irs.example.gov")
	p, wiki, h := f.provider("users-from", "people"), f.visitor().app("wiki"), d.creates("1")
	wiki.visitor = p.signsIn(f, jwt.MapClaims{"sub": "x-1"}, store.OK)
	for address, released := range map[string]bool{"a@agency.example.gov": true, "boss@operator.example": false, "a@not-agency.example.gov": false, "a@İrs.example.gov": false} {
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

func TestAnInterruptedChangeOfAProviderStillEndsItsSessions(t *testing.T) {
	onBothEngines(t, func(f firm) {
		p, wiki := f.provider("create-users", "true"), f.visitor().app("wiki")
		lower := func(level string) func() error {
			return func() error {
				agency := f.partner("agency")
				agency.Level = level
				return failure(f.in.Partners.Save(f.Context(), "", agency))
			}
		}
		sweep := func() error { return f.in.Partners.FinishChanges(f.Context()) }
		remove := func() error { return f.in.Partners.Remove(f.Context(), "", f.partner("agency")) }
		for _, c := range []struct{ change, finish func() error }{{lower("AAL1"), lower("AAL1")}, {lower("AAL2"), sweep}, {remove, sweep}} {
			wiki.visitor = p.signsIn(f, nil, store.OK)
			tokens := wiki.tokens()
			f.ok(sweep())
			wiki.isActive(tokens, true)
			f.sql(`ALTER TABLE externals RENAME TO away`)
			if c.change() == nil {
				f.Fatal("the change was not interrupted")
			}
			f.sql(`ALTER TABLE away RENAME TO externals`)
			f.ok(c.finish())
			wiki.isActive(tokens, false)
		}
	})
}

func TestAnAccountKeepsItsMakersStanding(t *testing.T) {
	f := newFirm(t, "")
	p, wiki := f.provider("create-users", "true"), f.visitor().app("wiki")
	wiki.visitor = p.signsIn(f, nil, store.OK)
	learns := func(want string) { f.Helper(); wiki.says(wiki.claims(wiki.tokens().text("id_token")), want) }
	learns("email=<nil>")
	f.saves(f.partner("agency"), "email-domain", "example.com")
	learns("email=staff-1@example.com")

	f.saves(f.partner("agency"), "email-domain", "agency.example.gov")
	made := must(f.in.Users.ByUsername(f.Context(), "agency/staff-1"))
	f.ok(f.in.Upstream.Link(f.Context(), f.partner("agency"), made.ID, ""))
	wiki.visitor = f.visitor().signsIn(keyHolder{User: made}, protocol.AAL2)
	learns("email=<nil> org=agency.example.gov")
	f.directory("people", "adopt", "true").finds(`userName eq "agency/staff-1"`, 0)
	if len(must(f.in.Store.SelfNamed(f.Context(), []string{made.ID}))) != 1 {
		t.Error("an import would give roles to a name that the provider's user chose")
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
