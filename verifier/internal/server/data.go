// Package server puts the verifier's parts together, for serving and for the
// commands that work on the same data.
package server

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/account"
	"example.com/keybridge/verifier/internal/audit"
	"example.com/keybridge/verifier/internal/ceremony"
	"example.com/keybridge/verifier/internal/datadir"
	"example.com/keybridge/verifier/internal/decision"
	"example.com/keybridge/verifier/internal/factor"
	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/history"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/outbox"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/policy"
	"example.com/keybridge/verifier/internal/role"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/signing"
	"example.com/keybridge/verifier/internal/slip"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/tag"
	"example.com/keybridge/verifier/internal/tax"
	"example.com/keybridge/verifier/internal/tpmca"
	"example.com/keybridge/verifier/internal/transport"
	"example.com/keybridge/verifier/internal/trust"
	"example.com/keybridge/verifier/internal/upstream"
)

// Data says where a verifier keeps its state. The first use sets it up.
type Data datadir.Location

// Services is open data, and what works on it.
type Services struct {
	*datadir.Data
	Audit      *audit.Log
	Clients    *account.Clients
	Users      *account.Users
	Trust      *trust.Service
	Keys       *signing.Keys
	Settings   *settings.Service
	Outbox     *outbox.Outbox
	Sessions   *session.Service
	Life       *life.Service
	Factors    *factor.Service
	Policies   *policy.Service
	History    *history.Service
	Decisions  *decision.Service
	Roles      *role.Service
	Tax        *tax.Service
	Slips      *slip.Box
	Partners   *partner.Service
	Federation *federation.Service
	Upstream   *upstream.Service
	Tags       *tag.Service
	// Ceremonies lacks its party and token issuer until [Serve] sets them.
	Ceremonies *ceremony.Service
}

// ballast is never touched, so it takes no memory. It makes the collector wait for
// that much garbage, where a heap of a few megabytes would have it run every few milliseconds.
var ballast = sync.OnceValue(func() []byte { return make([]byte, 24<<20) })

// SystemClock has the database's precision, so a time reads back as it was given.
func SystemClock() time.Time { return time.Now().UTC().Truncate(time.Microsecond) }

// Open opens the data. The caller closes it with [Services.Close].
func (d Data) Open(ctx context.Context, now func() time.Time) (*Services, error) {
	if d.Dir == "" {
		return nil, &protocol.Problem{Code: protocol.CodeBadRequest, Detail: "No data folder is set.", Hint: "Name one with --data DIR; it is created if need be."}
	}
	ballast()
	data, err := datadir.Open(ctx, datadir.Location(d), now())
	if errors.Is(err, store.ErrBadURL) {
		return nil, &protocol.Problem{
			Code: protocol.CodeBadRequest, Detail: "The database address is not a usable PostgreSQL URL.",
			Hint: "Give --database postgres://USER@HOST/DATABASE, with special characters percent-encoded, or leave it out for SQLite.",
		}
	} else if err != nil {
		return nil, err
	}
	events, err := audit.Open(ctx, data.Store, data.Ring, d.Dir, now)
	if err != nil {
		return nil, errors.Join(err, data.Store.Close())
	}
	ca, err := tpmca.Load(ctx, data.Store, data.Ring, now())
	if err != nil {
		return nil, errors.Join(err, data.Store.Close())
	}
	s := &Services{
		Audit:   events,
		Data:    data,
		Keys:    &signing.Keys{Store: data.Store, Ring: data.Ring, Now: now},
		Clients: &account.Clients{Store: data.Store, Now: now},
		Users:   &account.Users{Store: data.Store, Ring: data.Ring, Index: data.Index, Now: now},
		Trust:   &trust.Service{Store: data.Store, CA: ca, Now: now},
	}
	s.Settings = &settings.Service{Store: data.Store, Ring: data.Ring, Now: now}
	s.Outbox = &outbox.Outbox{Store: data.Store, Ring: data.Ring, Settings: s.Settings, Now: now}
	s.Sessions = &session.Service{Store: data.Store, Settings: s.Settings, Outbox: s.Outbox, Now: now}
	s.Life = &life.Service{Store: data.Store, Ring: data.Ring, Users: s.Users, Sessions: s.Sessions, Settings: s.Settings, Outbox: s.Outbox, Now: now}
	s.Ceremonies = &ceremony.Service{Store: data.Store, Ring: data.Ring, Users: s.Users, Trust: s.Trust, Life: s.Life, Keys: s.Keys, Now: now}
	s.Tags = &tag.Service{Store: data.Store, Life: s.Life, Ceremonies: s.Ceremonies, Now: now}
	s.Slips = &slip.Box{Ring: data.Ring, Index: data.Index, Now: now}
	s.Policies = &policy.Service{Store: data.Store, Ring: data.Ring, Now: now}
	s.History = &history.Service{Store: data.Store, Index: data.Index, Settings: s.Settings, Tags: s.Tags, Now: now}
	s.Tags.History = s.History
	s.Factors = &factor.Service{Store: data.Store, Ring: data.Ring, Index: data.Index, Life: s.Life, History: s.History, Slips: s.Slips, Now: now}
	s.Decisions = &decision.Service{
		Store: data.Store, Life: s.Life, Policies: s.Policies, History: s.History, Ceremonies: s.Ceremonies, Factors: s.Factors,
		Scorer: transport.NewClient(10 * time.Second), Log: slog.Default(), Now: now,
	}
	s.Roles = &role.Service{Store: data.Store, Life: s.Life, Policies: s.Policies, History: s.History, Slips: s.Slips, Now: now}
	s.Tax = &tax.Service{Store: data.Store, Index: data.Index, Life: s.Life, History: s.History, Now: now}
	s.Partners = &partner.Service{Store: data.Store, Ring: data.Ring, Index: data.Index, Sessions: s.Sessions, Now: now}
	s.Federation = &federation.Service{Store: data.Store, Partners: s.Partners, Life: s.Life, Roles: s.Roles, Slips: s.Slips, Keys: s.Keys, Now: now}
	s.Upstream = &upstream.Service{Service: s.Federation, Client: upstream.NewClient()}
	s.Sessions.Partners, s.Life.Federation = s.Federation, s.Federation
	return s, nil
}

// Close seals the audit events that are waiting, and closes the database. A
// failure loses nothing: the next process seals them.
func (s *Services) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	if err := s.Audit.Seal(ctx); err != nil {
		slog.Warn("audit events were not sealed", "error", err)
	}
	_ = s.Store.Close()
}
