package partner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/revocation"
	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/slip"
	"example.com/keybridge/verifier/internal/store"
)

const (
	recordField = "partners.record"
	// CodeUnknown is the audited outcome of a request from nobody in the directory.
	CodeUnknown protocol.Code = "partner_unknown"
)

// ErrUnknown stands for a partner that is missing, removed or of another kind.
var ErrUnknown = &protocol.Problem{Code: CodeUnknown, Detail: "There is no such partner.", Hint: "An administrator registers it, or restores it, in the partner directory."}

// Service keeps the directory. Nothing is cached, so a change holds at once on every verifier.
type Service struct {
	Store    *store.Store
	Ring     *seal.Ring
	Index    seal.Index
	Sessions *session.Service
	// Revocation is set when serving.
	Revocation *revocation.Checker
	Now        func() time.Time
}

// A Reader is the store, or a transaction of it.
type Reader interface {
	Partners(ctx context.Context) ([]store.Partner, error)
	Partner(ctx context.Context, by store.PartnerKey, value string) (store.Partner, error)
}

func (s *Service) open(row store.Partner, err error) (*Partner, error) {
	if errors.Is(err, store.ErrNotFound) {
		return nil, ErrUnknown
	} else if err != nil {
		return nil, err
	}
	p := &Partner{ID: row.ID, RemovedAt: row.RemovedAt, Revision: row.Revision, staleSessions: row.StaleSessions}
	return p, s.Ring.OpenJSON(recordField, row.ID, row.Sealed, p)
}

// All returns the partners by name, removed ones too.
func (s *Service) All(ctx context.Context, from Reader) (all []*Partner, err error) {
	rows, err := from.Partners(ctx)
	for _, row := range rows {
		p, err := s.open(row, nil)
		if err != nil {
			return nil, err
		}
		all = append(all, p)
	}
	return all, err
}

// Named returns a partner in any state, for those who manage it.
func (s *Service) Named(ctx context.Context, partnerName string) (*Partner, error) {
	if name(partnerName) != "" {
		return nil, ErrUnknown
	}
	return s.open(s.Store.Partner(ctx, store.PartnerName, partnerName))
}

// ByID returns a partner in any state.
func (s *Service) ByID(ctx context.Context, id string) (*Partner, error) {
	return s.open(s.Store.Partner(ctx, store.PartnerID, id))
}

// Find returns an active partner of one of some kinds. It is what every protocol asks.
func (s *Service) Find(ctx context.Context, from Reader, by store.PartnerKey, value string, kinds ...Kind) (*Partner, error) {
	if text(value) != "" {
		return nil, ErrUnknown
	}
	p, err := s.open(from.Partner(ctx, by, value))
	if err != nil || !p.Active() || !slices.Contains(kinds, p.Kind) {
		return nil, cmp.Or(err, error(ErrUnknown))
	}
	return p, nil
}

// New returns a partner that is not stored yet.
func New(partnerName string, kind Kind) *Partner {
	p := &Partner{ID: uuid.NewString(), Name: partnerName, Kind: kind}
	switch kind {
	case OIDC, SAML:
		p.Attributes = []string{"email", "name"}
	case Upstream:
		p.AAL2Values, p.AAL3Values = []string{"AAL2"}, []string{"AAL3"}
	}
	return p
}

// Save checks and stores a partner, and returns its secret if it has just been
// given one. by names the author for the audit log.
func (s *Service) Save(ctx context.Context, by string, p *Partner) (secret string, err error) {
	if p.MetadataURL != "" && p.Active() {
		if err := s.fetchMetadata(ctx, p); err != nil {
			return "", err
		}
	}
	invalid := p.check()
	stored, err := s.checkAgainstStored(ctx, p)
	if err := cmp.Or(invalid, err); err != nil {
		return "", err
	}
	if !p.TakesSecret() {
		p.SecretHash = nil
	} else if p.SecretHash == nil {
		secret = secretPrefix + p.ID + "_" + slip.NewSecret()
		p.SecretHash = hash(secret)
	}
	p.staleSessions = p.Kind == Upstream && stored != nil && (stored.staleSessions || !p.RatesLike(stored))
	if err = s.put(ctx, store.PartnerSaved, by, p, nil); err == nil {
		err = s.endStaleSessions(ctx, p)
	}
	return secret, err
}

// checkAgainstStored keeps a partner who it is, since users are linked to that.
// It returns the stored version, or nil for a new partner.
func (s *Service) checkAgainstStored(ctx context.Context, p *Partner) (*Partner, error) {
	if p.Kind == SAML {
		entity, err := p.ServiceProvider()
		if _, badCA := p.authorities(); err != nil || badCA != nil {
			return nil, cmp.Or(err, badCA)
		}
		p.EntityID = entity.EntityID
	}
	if p.UsersFrom != "" {
		if from, err := s.Named(ctx, p.UsersFrom); errors.Is(err, ErrUnknown) || err == nil && from.Kind != Directory {
			return nil, badRequest("users-from names no directory.", "Add the directory first; `partners list` shows them.")
		} else if err != nil {
			return nil, err
		}
	}
	if p.Revision == 0 {
		return nil, nil
	}
	stored, err := s.ByID(ctx, p.ID)
	if err == nil && (stored.EntityID != p.EntityID || stored.Issuer != p.Issuer) {
		return nil, badRequest("A partner's entity ID or issuer cannot change.", "Add it as another partner.")
	}
	return stored, err
}

func (s *Service) put(ctx context.Context, action store.Action, by string, p *Partner, also func(*store.Tx) error) (err error) {
	row := store.Partner{ID: p.ID, Name: p.Name, EntityID: p.EntityID, RemovedAt: p.RemovedAt, Revision: p.Revision + 1, StaleSessions: p.staleSessions}
	if row.Sealed, err = s.Ring.SealJSON(recordField, p.ID, p); err != nil {
		return err
	}
	err = s.Store.Write(ctx, func(tx *store.Tx) error {
		if err := tx.PutPartner(ctx, row); err != nil {
			return err
		}
		if also != nil {
			if err := also(tx); err != nil {
				return err
			}
		}
		return tx.Audit(ctx, store.Event{At: s.Now(), Action: action, Outcome: store.OK, ClientID: p.ID, Detail: fmt.Sprintf("%s partner=%s kind=%s level=%s", by, p.Name, p.Kind, p.AAL())})
	})
	switch {
	case errors.Is(err, store.ErrExists) && p.Revision == 0:
		return &protocol.Problem{Code: protocol.CodeWrongState, Detail: "A partner has that name or entity ID.", Hint: "Change that one, or choose another name. A removed partner keeps both for six months."}
	case errors.Is(err, store.ErrExists):
		return &protocol.Problem{Code: protocol.CodeWrongState, Detail: "The partner was changed by someone else meanwhile.", Hint: "Look at it again, and repeat your change."}
	case err == nil:
		p.Revision++
	}
	return err
}

// RenewSecret replaces a partner's secret. The old one stops at once.
func (s *Service) RenewSecret(ctx context.Context, by string, p *Partner) (string, error) {
	if !p.TakesSecret() {
		return "", badRequest("This partner has no secret of ours.", "Only a directory and an OIDC client that is not public have one.")
	}
	p.SecretHash = nil
	return s.Save(ctx, by, p)
}

// Remove makes a partner inactive, and ends its tokens and the sessions that it vouched for.
func (s *Service) Remove(ctx context.Context, by string, p *Partner) error {
	if p.Active() {
		p.RemovedAt = s.Now()
	}
	p.staleSessions = p.Kind == Upstream
	if err := s.put(ctx, store.PartnerRemoved, by, p, func(tx *store.Tx) error { return tx.RemoveGrantsOf(ctx, p.ID) }); err != nil {
		return err
	}
	return s.endStaleSessions(ctx, p)
}

// endStaleSessions ends those that a changed provider vouched for. It cannot share
// the change's transaction, since a sign-in locks its user before the provider.
func (s *Service) endStaleSessions(ctx context.Context, p *Partner) error {
	if !p.staleSessions {
		return nil
	}
	users, err := s.Store.SignedInExternals(ctx, p.ID)
	for _, id := range users {
		err = cmp.Or(err, s.Store.Write(ctx, func(tx *store.Tx) error {
			if _, err := tx.LockUser(ctx, id); err != nil {
				return err
			}
			return s.Sessions.EndResting(ctx, tx, id, p.ID)
		}))
	}
	if err == nil {
		err = s.Store.Write(ctx, func(tx *store.Tx) error { return tx.NoteSessionsEnded(ctx, p.ID, p.Revision) })
	}
	p.staleSessions = err != nil
	return err
}

// FinishChanges ends the sessions that an interrupted change of a provider left.
func (s *Service) FinishChanges(ctx context.Context) error {
	all, err := s.All(ctx, s.Store)
	for _, p := range all {
		err = errors.Join(err, s.endStaleSessions(ctx, p))
	}
	return err
}

// Restore makes a removed partner active again.
func (s *Service) Restore(ctx context.Context, by string, p *Partner) error {
	p.RemovedAt = time.Time{}
	return s.put(ctx, store.PartnerRestored, by, p, nil)
}

// Sweep purges partners six months after their removal, and fetches linked metadata daily.
func (s *Service) Sweep(ctx context.Context) (stale []string, err error) {
	all, err := s.All(ctx, s.Store)
	for _, p := range all {
		switch {
		case !p.Active() && !s.Now().Before(p.PurgedAt()):
			err = errors.Join(err, s.Store.Write(ctx, func(tx *store.Tx) error {
				if err := tx.PurgePartner(ctx, p.ID, p.Revision); errors.Is(err, store.ErrNotFound) {
					return nil
				} else if err != nil {
					return err
				}
				return tx.Audit(ctx, store.Event{At: s.Now(), Action: store.PartnerPurged, Outcome: store.OK, ClientID: p.ID, Detail: "by=system partner=" + p.Name})
			}))
		case p.Active() && p.MetadataURL != "" && s.Now().Sub(p.FetchedAt) >= 24*time.Hour:
			if _, failed := s.Save(ctx, "by=system", p); failed != nil {
				stale = append(stale, p.Name)
			}
		}
	}
	return stale, err
}
