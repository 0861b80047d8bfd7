// Package web serves the hosted pages: sign-in, enrolment, "My account" and the
// console. Every request passes one gate (gate.go). What a person may change is
// decided in package life, never here.
package web

import (
	"context"
	"html/template"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/verifier/internal/account"
	"example.com/keybridge/verifier/internal/ceremony"
	"example.com/keybridge/verifier/internal/decision"
	"example.com/keybridge/verifier/internal/factor"
	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/history"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/limit"
	"example.com/keybridge/verifier/internal/openid"
	"example.com/keybridge/verifier/internal/policy"
	"example.com/keybridge/verifier/internal/role"
	"example.com/keybridge/verifier/internal/samlidp"
	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/tag"
	"example.com/keybridge/verifier/internal/transport"
	"example.com/keybridge/verifier/internal/upstream"
)

// ClientName is the client that the pages act as. No API key can have a colon in its name.
const ClientName = "keybridge:pages"

// Site is the pages.
type Site struct {
	// Name heads every page.
	Name string
	// AllowVirtual accepts simulated devices, which any program can pose as.
	AllowVirtual bool
	Store        *store.Store
	Ring         *seal.Ring
	Index        seal.Index
	Users        *account.Users
	Settings     *settings.Service
	Sessions     *session.Service
	Life         *life.Service
	Ceremonies   *ceremony.Service
	Factors      *factor.Service
	History      *history.Service
	Policies     *policy.Service
	Decisions    *decision.Service
	Roles        *role.Service
	Tags         *tag.Service
	Federation   *federation.Service
	OIDC         *openid.Provider
	SAML         *samlidp.Provider
	Upstream     *upstream.Service
	Addresses    *limit.Addresses
	Proxies      transport.Proxies
	Log          *slog.Logger
	Now          func() time.Time

	client store.Client
	pages  map[string]*template.Template
}

// Mount returns a handler that serves the pages at the verifier's origins, with the
// endpoints that partners' servers call, and leaves every other request to api.
func (s *Site) Mount(ctx context.Context, api http.Handler, endpoints map[string]http.Handler) (_ http.Handler, err error) {
	if s.pages, err = parsePages(); err != nil {
		return nil, err
	}
	err = s.Store.Write(ctx, func(tx *store.Tx) (err error) {
		s.client, err = tx.EnsureClient(ctx, store.Client{ID: uuid.NewString(), Name: ClientName})
		return err
	})
	if err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	for _, route := range s.routes() {
		mux.Handle(route.pattern, s.gate(route))
	}
	for pattern, endpoint := range endpoints {
		mux.Handle(pattern, s.gate(route{pattern, foreign, "", func(v *visit) error {
			v.w.Header().Del("Cross-Origin-Resource-Policy")
			endpoint.ServeHTTP(v.w, v.r.WithContext(v.ctx))
			return nil
		}}))
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, pattern := mux.Handler(r); pattern != "" && s.Proxies.Private(r) && s.isOurHost(r.Host) {
			mux.ServeHTTP(w, r)
		} else {
			api.ServeHTTP(w, r)
		}
	}), nil
}

func (s *Site) isOurHost(host string) bool {
	return slices.ContainsFunc(s.Ceremonies.Party.Origins, func(origin string) bool {
		u, err := url.Parse(origin)
		return err == nil && strings.EqualFold(u.Host, strings.TrimSuffix(host, ":443"))
	})
}
