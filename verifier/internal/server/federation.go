package server

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"example.com/keybridge/verifier/internal/directory"
	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/openid"
	"example.com/keybridge/verifier/internal/outbox"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/samlidp"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/web"
)

const partnerSweepInterval = time.Hour

// federate gives the pages their providers, and returns the couriers of the partners' messages.
func federate(s *Services, site *web.Site) map[string]outbox.Courier {
	site.Federation, site.Upstream = s.Federation, s.Upstream
	site.OIDC, site.SAML = &openid.Provider{Service: s.Federation, Log: site.Log}, &samlidp.Provider{Service: s.Federation}
	return map[string]outbox.Courier{
		federation.OIDCLogoutChannel: site.OIDC.SendLogout, federation.SAMLLogoutChannel: site.SAML.SendLogout, federation.LeaverChannel: s.Federation.SendLeaver,
	}
}

// partnerEndpoints are those that partners' servers call, by pattern.
func partnerEndpoints(site *web.Site) (map[string]http.Handler, error) {
	users, err := (&directory.Server{Service: site.Federation, Log: site.Log}).Handler()
	endpoints, tokens := map[string]http.Handler{partner.SCIMPath + "/": users}, site.OIDC.Handler()
	for _, pattern := range openid.Patterns {
		endpoints[pattern] = tokens
	}
	return endpoints, err
}

func sweepPartners(ctx context.Context, s *Services, patience time.Duration, log *slog.Logger) {
	every(ctx, partnerSweepInterval, patience, func(patience time.Duration) error {
		ctx := store.WithPatience(ctx, patience)
		stale, err := s.Partners.Sweep(ctx)
		if err = errors.Join(err, s.Keys.RenewCertified(ctx)); ctx.Err() == nil && (err != nil || stale != nil) {
			log.Error("partners were not brought up to date", "error", err, "metadataNotFetched", stale)
		}
		return err
	})
}
