package server

import (
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/zitadel/oidc/v3/pkg/oidc"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/openid"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
)

func TestAGrantGivesNoMoreThanItsSessionHasNow(t *testing.T) {
	f := newFirm(t, "")
	wiki := f.visitor().app("wiki", "attribute", "username|email", "exchange-for", "api")
	wiki.app("api")
	shared := func(name string, level protocol.AAL, test func(firm, app, session.Session)) {
		f.subtest(name, func(f firm) {
			h := f.holder(protocol.AAL3)
			v := f.visitor().signsIn(h, level)
			test(f, app{v, wiki.name, wiki.secret}, must(f.in.Sessions.Peek(f.Context(), must(f.in.Sessions.Of(f.Context(), h.ID))[0].ID)))
		})
	}
	grantsOf := func(live session.Session) []*federation.Grant {
		return must(f.in.Federation.Open(f.in.Store.GrantsOfUser(f.Context(), live.UserID)))
	}

	for name, c := range map[string]struct {
		change func(session.Session) error
		want   protocol.Code
	}{
		"suspended": {func(live session.Session) error {
			return f.in.Life.SuspendUser(f.Context(), life.Operator, live.UserID)
		}, protocol.CodeUserSuspended},
		"lowered": {func(live session.Session) error {
			return failure(f.in.Sessions.Downgrade(f.Context(), live.ID, protocol.AAL1))
		}, protocol.CodeSessionEnded},
	} {
		shared(name+" between the verdict and the grant", protocol.AAL3, func(f firm, _ app, live session.Session) {
			service := f.federationWith(sync.OnceFunc(func() { f.ok(c.change(live)) }))
			request := federation.Request{Kind: partner.OIDC, PartnerID: f.partner("wiki").ID, ReturnTo: callback}
			f.refuses(failure(service.Answer(f.Context(), &openid.Provider{Service: service}, request, federation.Visitor{Session: live})), c.want)
			if len(grantsOf(live)) > 0 {
				f.Error("a grant was made")
			}
		})
	}
	shared("a suspended user has no identity", protocol.AAL2, func(f firm, _ app, live session.Session) {
		f.ok(f.in.Life.SuspendUser(f.Context(), life.Operator, live.UserID))
		f.refuses(failure(f.in.Federation.Identify(f.Context(), f.partner("wiki"), live, protocol.Context{})), protocol.CodeForbidden)
	})
	shared("the level lapses before a token is spent", protocol.AAL3, func(f firm, a app, live session.Session) {
		a.code()
		seen := grantsOf(live)[0]
		f.pass(16 * time.Minute)
		f.refuses(f.in.Federation.Change(f.Context(), seen, func(*store.Tx, *federation.Grant) error { return nil }), protocol.CodeSessionEnded)
	})
	shared("a session keeps twenty", protocol.AAL2, func(f firm, a app, _ session.Session) {
		var codes []string
		for range 21 {
			codes = append(codes, a.code())
			f.pass(time.Millisecond)
		}
		a.redeems(codes[0], "invalid_grant")
		a.redeems(codes[1], "")
	})
	shared("an exchange that is repeated adds none", protocol.AAL2, func(f firm, a app, live session.Session) {
		token := a.tokens().text("access_token")
		for range 2 {
			a.calls("/oidc/token", "", "grant_type", string(oidc.GrantTypeTokenExchange), "subject_token", token, "subject_token_type", string(oidc.AccessTokenType), "audience", "api")
		}
		if n := len(grantsOf(live)); n != 2 {
			f.Errorf("%d grants", n)
		}
	})
	shared("a refresh may narrow the scope", protocol.AAL2, func(f firm, a app, live session.Session) {
		user, tokens := must(f.in.Users.ByID(f.Context(), live.UserID)), a.tokens()
		a.says(a.claims(tokens.text("id_token")), "preferred_username="+user.Username)
		tokens = a.calls("/oidc/token", "", "grant_type", "refresh_token", "refresh_token", tokens.text("refresh_token"), "scope", "openid email")
		a.says(a.claims(tokens.text("id_token")), "preferred_username=<nil> email="+user.Email)
	})
	shared("giving up a step-up leaves the level unmet", protocol.AAL2, func(_ firm, a app, _ session.Session) {
		a.returned(a.opens(a.isSentToSignIn(a.opens(a.request("acr_values", "AAL3")))+"&cancel=1"), "unmet_authentication_requirements")
	})
	shared("a request by reference is refused", protocol.AAL2, func(_ firm, a app, _ session.Session) {
		a.returned(a.opens(a.request("request_uri", "urn:example:request")), "request_uri_not_supported")
	})
	f.subtest("a password steps up by e-mail only where that is a factor", func(f firm) {
		a, h, pages := app{f.visitor(), wiki.name, wiki.secret}, f.holder(), f.pagesClientID()
		rules := must(f.in.Settings.Current(f.Context()))
		f.ok(f.in.Store.Write(f.Context(), func(tx *store.Tx) error {
			live, err := f.in.Sessions.Begin(f.Context(), tx, rules, session.Opening{
				ClientID: pages, UserID: h.ID, Ceiling: protocol.AAL3, Factor: session.Factor{Method: protocol.MethodPassword, At: f.in.Tax.Now()},
			})
			a.cookies[sessionCookie] = live.Token
			return err
		}))
		a.returned(a.opens(a.request("acr_values", "AAL2")), "unmet_authentication_requirements")
		f.ok(f.in.Settings.Set(f.Context(), map[string]string{"codes.email-is-factor": "true"}))
		f.pass(time.Minute) // settings are cached
		a.isSentToSignIn(a.opens(a.request("acr_values", "AAL2")))
		a.returned(a.opens(a.request("acr_values", "AAL3")), "unmet_authentication_requirements")
	})
	shared("a broken database is no refusal, and only the log has the cause", protocol.AAL2, func(f firm, a app, _ session.Session) {
		tokens := a.tokens()
		form := formOf("client_id", a.name, "client_secret", a.secret, "grant_type", "refresh_token", "refresh_token", tokens.text("refresh_token")).Encode()
		for _, table := range []string{"grants", "partners"} {
			f.sql("ALTER TABLE " + table + " RENAME TO hidden")
			for _, r := range []reply{
				f.visitor().do(http.MethodPost, "/oidc/token", form),
				f.visitor().do(http.MethodGet, "/oidc/userinfo", "", "Authorization", "Bearer "+tokens.text("access_token")),
			} {
				if body := string(r.body); r.status == http.StatusOK || !strings.Contains(body, "server_error") || strings.Contains(body, table) {
					f.Errorf("without %s: %d %s", table, r.status, body)
				}
			}
			f.sql("ALTER TABLE hidden RENAME TO " + table)
			if !strings.Contains(string(must(os.ReadFile(f.logFile))), "no such table: "+table) {
				f.Error("the cause was not logged")
			}
		}
		a.refreshes(tokens, "")
	})
}
