package server

import (
	"database/sql"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"example.com/keybridge/internal/rig/postgres"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/upstream"
)

func TestAProvidersWordSetsTheLevelAndTheAccount(t *testing.T) {
	f := newFirm(t, "")
	p, wiki := f.provider("create-users", "true", "level", "AAL3", "aal2-acr", "silver", "aal3-acr", "gold"), f.visitor().app("wiki")
	shared := func(name string, test func(firm, app)) {
		f.subtest(name, func(f firm) { test(f, app{f.visitor(), wiki.name, wiki.secret}) })
	}
	shared("only its own names count", func(f firm, wiki app) {
		for acr, want := range map[string]string{"gold": "AAL3 mfatype=mfa", "silver": "AAL2 mfatype=mfa", "AAL3": "AAL1 mfatype=000", "": "AAL1"} {
			wiki.visitor = p.signsIn(f, jwt.MapClaims{"acr": acr, "amr": nil}, store.OK)
			wiki.says(wiki.claims(wiki.tokens().text("id_token")), "assurancelevel="+want)
		}
	})
	shared("a step-up asks afresh for what would be believed", func(f firm, wiki app) {
		asks := func(prompt, names string) {
			f.Helper()
			if l := wiki.submits(wiki.opens("/signin"), "/upstream/agency"); l.values.Get("prompt") != prompt || l.values.Get("acr_values") != names || !l.values.Has("state") {
				f.Errorf("want %q and %q, got %s", prompt, names, l.at)
			}
		}
		asks("", "")
		wiki.visitor = p.signsIn(f, jwt.MapClaims{"acr": "silver"}, store.OK)
		next := wiki.isSentToSignIn(wiki.opens(wiki.request("acr_values", "AAL3")))
		asks("login", "gold silver")
		wiki.comesBack(p.vouches(wiki.visitor, payrollKey(), jwt.MapClaims{"acr": "gold"}), store.OK)
		wiki.says(wiki.claims(wiki.redeems(wiki.returned(wiki.opens(next), ""), "").text("id_token")), "acr=AAL3 assurancelevel=AAL3")
		f.saves(f.partner("agency"), "level", "AAL2", "aal2-acr", "silver|*")
		wiki.visitor = p.signsIn(f, nil, store.OK)
		asks("login", "silver")
	})
	shared("a step-up is of the same account", func(f firm, _ app) {
		v := p.signsIn(f, nil, store.OK)
		before := v.cookies[sessionCookie]
		v.opens(p.vouches(v, payrollKey(), jwt.MapClaims{"sub": "s-2"}))
		if f.audited(store.UpstreamSignIn, upstream.CodeRefused); v.cookies[sessionCookie] != before {
			f.Error("the session changed hands")
		}
	})
	shared("a return without a code proves nothing", func(_ firm, wiki app) {
		wiki.comesBack(strings.Replace(p.vouches(wiki.visitor, payrollKey(), nil), "code=c", "error=access_denied", 1), upstream.CodeRefused)
	})
	shared("a namesake gets an account of their own", func(f firm, _ app) {
		var accounts []string
		for _, subject := range []string{"twin-1", "twin-2"} {
			p.signsIn(f, jwt.MapClaims{"sub": subject, "preferred_username": "twin"}, store.OK)
			accounts = append(accounts, must(f.in.Partners.LinkByName(f.Context(), f.in.Store, f.partner("agency"), subject)).UserID)
		}
		if accounts[0] != must(f.in.Users.ByUsername(f.Context(), "agency/twin")).ID || accounts[1] == accounts[0] {
			f.Error(accounts)
		}
	})
	shared("a link needs a provider with its own users, and an open account", func(f firm, _ app) {
		h := f.holder()
		f.directory("people")
		f.registers("fed", partner.Upstream, "issuer", p.URL, "client-id", "us", "level", "AAL1", "users-from", "people")
		for _, name := range []string{"people", "fed"} {
			f.refuses(f.in.Upstream.Link(f.Context(), f.partner(name), h.ID, "s-9"), protocol.CodeBadRequest)
		}
		f.ok(f.in.Life.Close(f.Context(), life.Operator, h.ID))
		f.refuses(f.in.Upstream.Link(f.Context(), f.partner("agency"), h.ID, "s-9"), protocol.CodeUserSuspended)
	})
}

func TestAProviderCannotBeRemovedUnseenDuringASignIn(t *testing.T) {
	f := newFirm(t, postgres.Start(t).Database(t))
	p, db := f.provider("create-users", "true"), must(sql.Open("pgx", f.data.Database))
	defer db.Close()
	finish := func(meanwhile func()) error {
		v := f.visitor()
		back := must(url.Parse(p.vouches(v, payrollKey(), nil)))
		service := upstream.Service{Service: f.federationWith(meanwhile), Client: f.in.Upstream.Client}
		_, _, err := service.Finish(f.Context(), upstream.Return{
			Provider: "agency", Browser: v.cookies["__Host-keybridge-browser"], State: back.Query().Get("state"), Code: "c", ClientID: f.pagesClientID(),
		})
		return err
	}
	// The clock is last read for the audit event, just before the commit.
	var held error
	f.ok(finish(func() { _, held = db.Exec(`SELECT 1 FROM partners FOR NO KEY UPDATE NOWAIT`) }))
	if held == nil || !strings.Contains(held.Error(), "55P03") {
		t.Errorf("a removal would not wait for the session: %v", held)
	}
	f.refuses(finish(sync.OnceFunc(func() { f.saves(f.partner("agency"), "level", "AAL1") })), upstream.CodeRefused)
	f.refuses(finish(sync.OnceFunc(func() { f.ok(f.in.Partners.Remove(f.Context(), "", f.partner("agency"))) })), partner.CodeUnknown)

	// PostgreSQL fails on a NUL, where SQLite finds nothing.
	f.refuses(failure(f.in.Partners.Named(f.Context(), "\x00")), partner.CodeUnknown)
	f.refuses(failure(f.in.Federation.Grant(f.Context(), f.in.Store, "\x00")), protocol.CodeSessionEnded)
}
