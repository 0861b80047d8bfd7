package federation

import (
	"context"
	"errors"
	"slices"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/outbox"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
)

// The outbox's channels to partners. The values are stored.
const (
	OIDCLogoutChannel = "oidc-logout"
	SAMLLogoutChannel = "saml-logout"
	LeaverChannel     = "leaver"
)

// A Logout is queued, and signed only when it is sent, so that it is never stale.
type Logout struct {
	UserID     string `json:"userId"`
	SID        string `json:"sid"`
	NameID     string `json:"nameId,omitempty"`
	NameFormat string `json:"nameFormat,omitempty"`
}

// SessionMoved keeps a session's grants through a step-up.
func (s *Service) SessionMoved(ctx context.Context, tx *store.Tx, from, to string) error {
	return tx.MoveGrants(ctx, from, to)
}

// SessionFell signs the user out of each partner that was told more than the session
// now has. With level "" the session has ended.
func (s *Service) SessionFell(ctx context.Context, tx *store.Tx, sessionID string, level protocol.AAL) error {
	rows, err := tx.GrantsOfSession(ctx, sessionID)
	if err != nil {
		return err
	}
	var told []Logout
	for _, row := range rows {
		g, err := s.open(row)
		if err != nil {
			return err
		} else if g.Proof.Level <= level {
			continue
		}
		news := !g.Told
		// While the session lasts the row stays, so that the partner can still sign the user out.
		if g.Revoked, g.Told = true, true; level == "" {
			err = tx.RemoveGrant(ctx, g.ID)
		} else {
			err = s.Save(ctx, tx, g)
		}
		if err != nil {
			return err
		}
		if notice := (Logout{g.UserID, g.SID, g.NameID, g.NameFormat}); news && !slices.Contains(told, notice) {
			told = append(told, notice)
			if err := s.queueLogout(ctx, tx, g.PartnerID, notice); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Service) queueLogout(ctx context.Context, tx *store.Tx, partnerID string, notice Logout) error {
	p, err := s.Partners.Find(ctx, tx, store.PartnerID, partnerID, partner.OIDC, partner.SAML)
	switch {
	case errors.Is(err, partner.ErrUnknown) || err == nil && p.LogoutAddress() == "":
		return nil
	case err != nil:
		return err
	case p.Kind == partner.SAML:
		return s.Life.Outbox.Queue(ctx, tx, SAMLLogoutChannel, p.ID, notice, outbox.Patience)
	}
	return s.Life.Outbox.Queue(ctx, tx, OIDCLogoutChannel, p.ID, notice, outbox.Patience)
}

// SignOutOf ends the sessions behind some grants, at their partner's request. It
// reports whether every other partner of those sessions can be told.
func (s *Service) SignOutOf(ctx context.Context, action store.Action, p *partner.Partner, grants []*Grant) (whole bool, err error) {
	if len(grants) == 0 {
		return true, s.Audit(ctx, action, protocol.CodeSessionEnded, p.ID, "", "")
	}
	whole = true
	for _, seen := range grants {
		err = errors.Join(err, s.Store.Write(ctx, func(tx *store.Tx) error {
			live, others, err := s.lockSessionOf(ctx, tx, seen)
			if errors.Is(err, store.ErrNotFound) {
				return nil
			}
			for _, row := range others {
				other, unknown := s.Partners.Find(ctx, tx, store.PartnerID, row.PartnerID, partner.OIDC, partner.SAML)
				if row.PartnerID == p.ID && p.Kind == partner.SAML { // it gets the answer to its own request
					err = errors.Join(err, tx.RemoveGrant(ctx, row.ID))
				} else if row.PartnerID != p.ID && unknown == nil && other.LogoutAddress() == "" {
					whole = false
				}
			}
			if err != nil {
				return err
			}
			return errors.Join(s.Life.Sessions.End(ctx, tx, live, session.SignedOut),
				tx.Audit(ctx, store.Event{At: s.Now(), Action: action, Outcome: store.OK, ClientID: p.ID, UserID: live.UserID, Detail: "partner=" + p.Name}))
		}))
	}
	return whole, err
}

func (s *Service) lockSessionOf(ctx context.Context, tx *store.Tx, seen *Grant) (live store.Session, grants []store.Grant, err error) {
	if _, err := tx.LockUser(ctx, seen.UserID); err != nil {
		return live, nil, err
	}
	row, err := tx.Grant(ctx, seen.ID)
	if err == nil {
		live, err = tx.LockSession(ctx, row.SessionID)
	}
	if err == nil {
		grants, err = tx.GrantsOfSession(ctx, live.ID)
	}
	return live, grants, err
}

// Open unseals the result of a query for grants, revoked ones too.
func (s *Service) Open(rows []store.Grant, err error) (grants []*Grant, _ error) {
	for _, row := range rows {
		g, err := s.open(row)
		if err != nil {
			return nil, err
		}
		grants = append(grants, g)
	}
	return grants, err
}

// Addressee returns the partner of a queued message, or [outbox.ErrUnwanted] if it has been removed.
func (s *Service) Addressee(ctx context.Context, partnerID string) (*partner.Partner, error) {
	p, err := s.Partners.Find(ctx, s.Store, store.PartnerID, partnerID, partner.OIDC, partner.SAML)
	if errors.Is(err, partner.ErrUnknown) {
		return nil, outbox.ErrUnwanted
	}
	return p, err
}
