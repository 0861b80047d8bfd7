package federation

import (
	"context"
	"fmt"
	"time"

	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/store"
)

const (
	day = 24 * time.Hour
	// A leaver must reach a partner within 24 hours, so an hour is already worth a look.
	leaverWarning = time.Hour
	expiryWarning = 45 * day
)

// Undelivered is what waits for one partner on one channel.
type Undelivered struct {
	Partner string
	store.Waiting
}

// Health is what an administrator should know about federation.
type Health struct {
	Warnings    []string
	Undelivered []Undelivered
}

// Examine looks at the outbox and at every certificate.
func (s *Service) Examine(ctx context.Context) (h Health, err error) {
	partners, err := s.Partners.All(ctx, s.Store)
	if err != nil {
		return h, err
	}
	waiting, err := s.Store.WaitingByDestination(ctx)
	if err != nil {
		return h, err
	}
	for _, p := range partners {
		for _, w := range waiting {
			if w.ClientID != p.ID {
				continue
			}
			if h.Undelivered = append(h.Undelivered, Undelivered{p.Name, w}); p.Active() && w.Channel == LeaverChannel && s.Now().Sub(w.Oldest) >= leaverWarning {
				h.warn("%s has not been told of a leaver for %s, and must be within 24 hours. Repair it, or tell its contact yourself.",
					p.Name, settings.ShowDuration(s.Now().Sub(w.Oldest).Truncate(time.Hour)))
			}
		}
		if p.Active() && p.Kind == partner.SAML {
			s.checkCertificates(&h, p)
		}
	}
	keys, err := s.Keys.CertifiedIfAny(ctx)
	if len(keys) > 0 {
		if signer, newest := keys.Signer(s.Now()), keys[len(keys)-1]; newest.Number != signer.Number {
			h.warn("Our next certificate signs from %s. Have every SAML partner load our metadata before then.", newest.SignsFrom.Format(time.DateOnly))
		} else if s.expiresSoon(signer.Certificate.NotAfter) {
			h.warn("Our certificate expires on %s, and has no successor. Run `keys rotate federation`.", signer.Certificate.NotAfter.Format(time.DateOnly))
		}
	}
	return h, err
}

func (h *Health) warn(format string, args ...any) {
	h.Warnings = append(h.Warnings, fmt.Sprintf(format, args...))
}

func (s *Service) expiresSoon(at time.Time) bool {
	return !at.IsZero() && at.Sub(s.Now()) <= expiryWarning
}

func (s *Service) checkCertificates(h *Health, p *partner.Partner) {
	for _, c := range p.Certificates() {
		if s.expiresSoon(c.NotAfter) {
			h.warn("A certificate of %s ends on %s. Load its new metadata or CA.", p.Name, c.NotAfter.Format(time.DateOnly))
		} else if !c.IsCA && c.NotAfter.Sub(c.NotBefore) > 367*day {
			h.warn("A certificate of %s lives longer than a year. Ask for a new one.", p.Name)
		}
	}
	if entity, err := p.ServiceProvider(); err == nil && p.MetadataURL == "" && s.expiresSoon(entity.ValidUntil) {
		h.warn("The metadata of %s ends on %s. Load its new metadata, or give its address.", p.Name, entity.ValidUntil.Format(time.DateOnly))
	}
	if p.MetadataURL != "" && s.Now().Sub(p.FetchedAt) > 26*time.Hour {
		h.warn("The metadata of %s could not be fetched since %s. Check its address.", p.Name, p.FetchedAt.Format(time.DateOnly))
	}
}
