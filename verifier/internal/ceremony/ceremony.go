// Package ceremony runs enrolments, sign-ins and signatures: it issues challenges, has the
// responses checked, and records each outcome in one transaction.
package ceremony

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/account"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/limit"
	"example.com/keybridge/verifier/internal/response"
	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/signing"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/token"
	"example.com/keybridge/verifier/internal/trust"
)

const (
	challengeSize = 32
	lifetime      = 5 * time.Minute
	// retention keeps an expired ceremony, so that a late response or a replay
	// is still refused and audited as what it is.
	retention = 15 * time.Minute
)

// Service runs ceremonies for one relying party.
type Service struct {
	Party  Party
	Store  *store.Store
	Ring   *seal.Ring
	Users  *account.Users
	Trust  *trust.Service
	Life   *life.Service
	Keys   *signing.Keys
	Tokens *token.Signer
	Open   *limit.Ceremonies
	Now    func() time.Time
}

// terms is what a client asks of a ceremony.
type terms struct {
	purpose      store.Action
	verification protocol.Requirement
	// transaction is set for a signature or a step-up.
	transaction *protocol.Transaction
	// grant is set for a registration.
	grant *life.Grant
}

// begin issues a challenge that is bound to its terms, a client and a user.
func (s *Service) begin(ctx context.Context, client store.Client, userID string, t terms) (store.Ceremony, error) {
	now := s.Now()
	c := store.Ceremony{
		// In the order of time, so that neighbours share an index page. It is no secret.
		ID: uuid.Must(uuid.NewV7()).String(), Purpose: t.purpose, ClientID: client.ID, UserID: userID,
		Challenge: make([]byte, challengeSize), UserVerification: cmp.Or(t.verification, protocol.Preferred),
		CreatedAt: now, ExpiresAt: now.Add(lifetime),
	}
	if !slices.Contains([]protocol.Requirement{protocol.Required, protocol.Preferred, protocol.Discouraged}, c.UserVerification) {
		return store.Ceremony{}, errRequirement
	}
	current, err := s.Trust.Current(ctx)
	if err != nil {
		return store.Ceremony{}, err
	}
	if current.Policy.RequireVerification {
		c.UserVerification = protocol.Required
	}
	if err := s.Open.Admit(ctx, client.ID, now); err != nil {
		return store.Ceremony{}, err
	}
	if t.grant != nil {
		if c.SealedGrant, err = s.Ring.SealJSON(grantField, c.ID, t.grant); err != nil {
			return store.Ceremony{}, err
		}
	}
	if t.transaction == nil {
		rand.Read(c.Challenge)
	} else if err := s.bind(&c, t.transaction); err != nil {
		return store.Ceremony{}, err
	}
	return c, s.Store.AddCeremony(ctx, c)
}

// bind makes a ceremony's challenge that of a transaction.
func (s *Service) bind(c *store.Ceremony, t *protocol.Transaction) (err error) {
	if err := t.CheckStatement(); err != nil {
		return err
	}
	if c.Challenge, err = t.Challenge(); err != nil {
		return err
	}
	c.SealedTransaction, err = s.Ring.SealJSON(transactionField, c.ID, t)
	return err
}

// attempt is one try at finishing a ceremony.
type attempt struct {
	store.Ceremony
	want  response.Expected
	trust *trust.Snapshot
	rules *settings.Values
	// event is filled in as the attempt learns whose it is.
	event store.Event
}

// resume finds a ceremony. To another client or purpose it does not exist.
func (s *Service) resume(ctx context.Context, purpose store.Action, client store.Client, id string) (*attempt, error) {
	if uuid.Validate(id) != nil {
		return nil, errCeremonyUnknown
	}
	c, err := s.Store.Ceremony(ctx, id, purpose, client.ID)
	if errors.Is(err, store.ErrNotFound) {
		return nil, errCeremonyUnknown
	} else if err != nil {
		return nil, err
	}
	current, err := s.Trust.Current(ctx)
	if err != nil {
		return nil, err
	}
	rules, err := s.Life.Settings.Current(ctx)
	if err != nil {
		return nil, err
	}
	var transaction *protocol.Transaction
	if purpose == store.Signature || len(c.SealedTransaction) > 0 {
		transaction = new(protocol.Transaction)
		if err := s.Ring.OpenJSON(transactionField, c.ID, c.SealedTransaction, transaction); err != nil {
			return nil, err
		}
	}
	now := s.Now()
	return &attempt{
		Ceremony: c, trust: current, rules: rules,
		want: response.Expected{
			Challenge: c.Challenge, Transaction: transaction, RPID: s.Party.ID, Origins: s.Party.Origins,
			RequireVerification: c.UserVerification == protocol.Required, At: now,
		},
		event: store.Event{At: now, Action: purpose, ClientID: client.ID, UserID: c.UserID, CeremonyID: c.ID},
	}, nil
}

// settle is the one transaction that ends an attempt: it spends the challenge,
// runs accept if verdict is nil, and appends the audit event.
//
// A refusal (a *protocol.Problem) is committed, so a challenge gets one try.
// Any other error rolls everything back, and the response can be sent again.
// Spending comes first, so a replay never reaches the counter rule.
func (s *Service) settle(ctx context.Context, a *attempt, verdict error, accept func(*store.Tx) error) error {
	return s.Store.Decide(ctx, func(tx *store.Tx) error {
		switch err := tx.Spend(ctx, a.ID, a.want.At); {
		case errors.Is(err, store.ErrSpent):
			verdict = errReplayed
		case err != nil:
			return err
		case !a.want.At.Before(a.ExpiresAt):
			verdict = errExpired
		case verdict == nil:
			verdict = accept(tx)
		}
		a.event.Outcome = store.OK
		if verdict != nil {
			if a.event.Outcome = protocol.CodeOf(verdict); a.event.Outcome == "" {
				return verdict
			}
		}
		return cmp.Or(tx.Audit(ctx, a.event), verdict)
	})
}

// Sweep deletes what expired ceremonies have left behind.
func (s *Service) Sweep(ctx context.Context) error {
	return s.Store.Sweep(ctx, s.Now().Add(-retention))
}

// userHandle is the user's GUID as text. Devices keep it, so it never changes.
func userHandle(userID string) []byte { return []byte(userID) }
