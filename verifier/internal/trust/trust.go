// Package trust keeps the operator's roots, CRLs, metadata and policy, and
// judges hardware by them (judge.go). All of it lives in the database, so every
// verifier and every command judges alike.
package trust

import (
	"context"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/keybridge/verifier/internal/attestation"
	"example.com/keybridge/verifier/internal/mds"
	"example.com/keybridge/verifier/internal/pki"
	"example.com/keybridge/verifier/internal/revocation"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/tpmca"
)

// The kinds of trust. A root vouches for its own kind alone. The values are stored.
const (
	FIDO = "fido"
	PIV  = "piv"
	TPM  = "tpm"
	// YubiKey is for PIV slot attestation. It is apart from PIV because an old
	// attestation key is no CA, so any cardholder could pose as one.
	YubiKey = "yubikey"
	// Metadata holds the FIDO metadata BLOB, and the roots that may sign it.
	Metadata = "metadata"
)

// The roles of an item. The values are stored.
const (
	Anchor         = "anchor"
	Intermediate   = "intermediate"
	CRL            = "crl"
	HardwarePolicy = "policy"
	Blob           = "blob"
)

// Service is the trust store.
type Service struct {
	Store      *store.Store
	CA         *tpmca.CA
	Revocation *revocation.Checker
	Now        func() time.Time

	loading sync.Mutex
	current atomic.Pointer[Snapshot]
}

// Item is one imported thing. Its role says which of the values is set.
type Item struct {
	store.TrustItem
	Certificate *x509.Certificate
	CRL         *revocation.CRL
	Policy      x509.OID
	Metadata    *mds.Metadata
}

// A Snapshot is one revision of the trust store. It never changes.
type Snapshot struct {
	Revision int64
	Policy   Policy
	Items    []Item

	service          *Service
	attestation      attestation.Trust
	cards, yubiKeys  *pki.Pool
	vendors          *pki.Pool
	crls             []*revocation.CRL
	hardwarePolicies []x509.OID
}

// Current returns the latest revision. It asks the database every time, so a
// change binds every verifier at once.
func (s *Service) Current(ctx context.Context) (*Snapshot, error) {
	for {
		state, err := s.Store.TrustState(ctx)
		if err != nil {
			return nil, err
		}
		if have := s.current.Load(); have != nil && have.Revision == state.Revision {
			return have, nil
		}
		// An item that is not found was removed by a later revision.
		if snapshot, err := s.reload(ctx, state); !errors.Is(err, store.ErrNotFound) {
			return snapshot, err
		}
	}
}

func (s *Service) reload(ctx context.Context, state store.TrustState) (*Snapshot, error) {
	s.loading.Lock()
	defer s.loading.Unlock()
	parsed := map[store.TrustItem]Item{}
	if have := s.current.Load(); have != nil {
		if have.Revision == state.Revision {
			return have, nil
		}
		// Large CRLs are indexed once.
		for _, item := range have.Items {
			parsed[item.TrustItem] = item
		}
	}
	next := &Snapshot{Revision: state.Revision, service: s}
	if json.Unmarshal([]byte(state.Policy), &next.Policy) != nil || next.Policy.Version != policyVersion {
		return nil, errors.New("the trust policy is damaged or from a newer release; upgrade keybridge-verifier")
	}
	rows, err := s.Store.TrustItems(ctx)
	if err != nil {
		return nil, err
	}
	for _, row := range rows {
		item, ok := parsed[row]
		if !ok {
			if item, err = s.read(ctx, row); err != nil {
				return nil, fmt.Errorf("trust item %s: %w", row.ID, err)
			}
		}
		next.Items = append(next.Items, item)
	}
	next.index()
	s.current.Store(next)
	return next, nil
}

func (s *Service) read(ctx context.Context, row store.TrustItem) (Item, error) {
	item := Item{TrustItem: row}
	content, err := s.Store.TrustContent(ctx, row)
	if err != nil {
		return item, err
	}
	switch row.Role {
	case Anchor, Intermediate:
		item.Certificate, err = x509.ParseCertificate(content)
	case CRL:
		item.CRL, err = revocation.ParseCRL(content)
	case HardwarePolicy:
		item.Policy, err = x509.ParseOID(string(content))
	case Blob:
		item.Metadata, err = mds.Load(content)
	default:
		err = errors.New("its role is from a newer release; upgrade keybridge-verifier")
	}
	return item, err
}

func (s *Snapshot) index() {
	pool := func(kind string, more ...*x509.Certificate) *pki.Pool {
		return pki.NewPool(slices.Concat(s.certificates(kind, Anchor), more), s.certificates(kind, Intermediate))
	}
	s.cards, s.yubiKeys, s.vendors = pool(PIV), pool(YubiKey), pool(TPM)
	s.attestation = attestation.Trust{FIDO: pool(FIDO), TPM: pool(TPM, s.service.CA.Certificate()), Intermediates: s.certificates(FIDO, Intermediate)}
	for _, item := range s.Items {
		switch item.Role {
		case CRL:
			s.crls = append(s.crls, item.CRL)
		case HardwarePolicy:
			s.hardwarePolicies = append(s.hardwarePolicies, item.Policy)
		case Blob:
			s.attestation.Metadata = item.Metadata
		}
	}
}

func (s *Snapshot) certificates(kind string, roles ...string) (found []*x509.Certificate) {
	for _, item := range s.Items {
		if item.Kind == kind && slices.Contains(roles, item.Role) {
			found = append(found, item.Certificate)
		}
	}
	return found
}

// Run keeps the snapshot, revocation data and metadata fresh until ctx ends.
// It calls metadataChanged after each new BLOB that it has downloaded.
func (s *Service) Run(ctx context.Context, log *slog.Logger, metadataChanged func(context.Context) error) {
	var background sync.WaitGroup
	defer background.Wait()
	background.Go(func() { s.Revocation.Run(ctx) })
	background.Go(func() {
		every(ctx, time.Hour, log, "FIDO metadata was not refreshed; the last good copy stays", afterChanges(ctx, s.refreshMetadata, metadataChanged))
	})
	// So that a sign-in seldom has to wait for a large import to be indexed.
	every(ctx, 5*time.Second, log, "the trust store was not reloaded", func() error {
		_, err := s.Current(ctx)
		return err
	})
}

// afterChanges repeats a follow-up that failed, since the next refresh finds no change.
func afterChanges(ctx context.Context, refresh func(context.Context) (bool, error), followUp func(context.Context) error) func() error {
	due := false
	return func() error {
		changed, err := refresh(ctx)
		if !changed && !due {
			return err
		}
		failed := followUp(ctx)
		due = failed != nil
		return errors.Join(err, failed)
	}
}

func every(ctx context.Context, interval time.Duration, log *slog.Logger, complaint string, work func() error) {
	for ctx.Err() == nil {
		if err := work(); err != nil && ctx.Err() == nil {
			log.Warn(complaint, "error", err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(interval):
		}
	}
}
