package server

import (
	"cmp"
	"context"
	"log/slog"
	"path/filepath"
	"sync"
	"time"

	"example.com/keybridge/verifier/internal/api"
	"example.com/keybridge/verifier/internal/ceremony"
	"example.com/keybridge/verifier/internal/monitor"
	"example.com/keybridge/verifier/internal/outbox"
	"example.com/keybridge/verifier/internal/revocation"
	"example.com/keybridge/verifier/internal/setup"
	"example.com/keybridge/verifier/internal/signing"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/token"
	"example.com/keybridge/verifier/internal/transport"
	"example.com/keybridge/verifier/internal/web"
)

// Config configures [Serve].
type Config struct {
	Data Data
	// Listen is HOST:PORT. Beyond loopback it needs TLS or a trusted proxy.
	Listen          string
	TLSCert, TLSKey string
	TrustedProxies  []string
	// Origins are the sites where people sign in. RPID defaults to the first
	// one's host, and Issuer, the tokens' "iss", to the first one.
	Origins      []string
	RPID, Issuer string
	// Name is shown to people who pair with the verifier. It defaults to the RP ID.
	Name string
	// AllowVirtual lets the pages use a bridge with simulated devices.
	AllowVirtual bool
	Operation
	// Log defaults to [slog.Default].
	Log *slog.Logger
	// Ready, if set, is given the base URL once requests are accepted.
	Ready func(url string)
	// Setup, if set, is given a link for the first administrator just before
	// Ready, while there is none. The link is a secret, so it is never logged.
	Setup func(link string)

	// iterations lowers the work factor of password hashes, for tests.
	iterations int
	// patience replaces defaultPatience, for tests.
	patience time.Duration
}

// Serve runs a verifier until ctx ends.
func Serve(ctx context.Context, config Config, now func() time.Time) error {
	log := monitor.WithRequestIDs(cmp.Or(config.Log, slog.Default()))
	party, err := ceremony.NewParty(config.Origins, config.RPID)
	if err != nil {
		return err
	}
	proxies, err := transport.ParseProxies(config.TrustedProxies)
	if err != nil {
		return err
	}
	addresses, err := config.Addresses(proxies)
	if err != nil {
		return err
	}
	addresses.Log = log
	listener, err := transport.Listen(transport.Options{Address: config.Listen, CertFile: config.TLSCert, KeyFile: config.TLSKey, Proxies: proxies, Log: log})
	if err != nil {
		return err
	}
	defer listener.Close()
	data, err := config.Data.Open(ctx, now)
	if err != nil {
		return err
	}
	defer data.Close()
	if err := party.Remember(ctx, data.Store, config.RPID != ""); err != nil {
		return err
	}
	for _, purpose := range signing.Purposes {
		if _, err := data.Keys.Read(ctx, purpose); err != nil {
			return err
		}
	}
	tokens := &token.Signer{Issuer: cmp.Or(config.Issuer, party.Origins[0]), Keys: data.Keys}
	ceremonies := data.Ceremonies
	ceremonies.Party, ceremonies.Tokens = party, tokens
	data.Factors.Name, data.Factors.Tokens = cmp.Or(config.Name, party.ID), tokens
	data.Factors.Iterations, data.Tax.Tokens, data.Decisions.Log = config.iterations, tokens, log
	data.Trust.Revocation = revocation.New(revocation.Config{Now: now, Log: log})
	if _, err := data.Trust.Current(ctx); err != nil {
		return err
	}
	ceremonies.Open = config.openCeremonies(data, now)
	readiness := readinessOf(data, log, now)
	metrics := monitor.NewMetrics(data.Store, readiness, now)
	server := &api.Server{
		Name: cmp.Or(config.Name, party.ID), Clients: data.Clients, Users: data.Users, Ceremonies: ceremonies, Factors: data.Factors,
		Decisions: data.Decisions, Roles: data.Roles, Tax: data.Tax, Tags: data.Tags, Proxies: proxies, Addresses: addresses, Readiness: readiness, Log: log,
	}
	site := &web.Site{
		Name: server.Name, AllowVirtual: config.AllowVirtual, Store: data.Store, Ring: data.Ring, Index: data.Index, Users: data.Users,
		Settings: data.Settings, Sessions: data.Sessions, Life: data.Life, Factors: data.Factors, Ceremonies: ceremonies, Proxies: proxies, Log: log, Now: now,
		History: data.History, Policies: data.Policies, Decisions: data.Decisions, Roles: data.Roles, Tags: data.Tags, Addresses: addresses,
	}
	data.Federation.Origin, data.Federation.Name, data.Partners.Revocation = party.Origins[0], server.Name, data.Trust.Revocation
	couriers := federate(data, site)
	endpoints, err := partnerEndpoints(site)
	if err != nil {
		return err
	}
	handler, err := site.Mount(ctx, server.Handler(), endpoints)
	if err != nil {
		return err
	}

	var background sync.WaitGroup
	defer background.Wait()
	ctx, stop := config.afterDrain(ctx, readiness)
	defer stop()
	if err := config.serveMetrics(ctx, metrics, &background, log); err != nil {
		return err
	}
	courier := &outbox.Worker{Outbox: data.Outbox, Folder: filepath.Join(config.Data.Dir, "mail"), Host: party.ID, Log: log, Couriers: couriers}
	patience := cmp.Or(config.patience, defaultPatience)
	work := store.WithPatience(ctx, patience)
	background.Go(func() { courier.Run(work) })
	background.Go(func() { data.Audit.Run(work, log) })
	background.Go(func() { data.Audit.Retain(work, data.Settings, log) })
	background.Go(func() { sweep(ctx, data, patience, log) })
	background.Go(func() { sweepPartners(ctx, data, patience, log) })
	background.Go(func() {
		data.Trust.Run(work, log, func(ctx context.Context) error {
			suspended, err := ceremonies.SuspendCompromised(ctx)
			log.Info("FIDO metadata refreshed", "suspended", suspended)
			return err
		})
	})

	if config.Setup != nil {
		if secret, err := setup.Offer(ctx, data.Life); err != nil {
			return err
		} else if secret != "" {
			config.Setup(party.Origins[0] + "/setup#" + secret)
		}
	}
	log.Info("serving", "rpId", party.ID, "origins", party.Origins, "fips140", FIPS())
	if config.Ready != nil {
		config.Ready(listener.URL())
	}
	return listener.Serve(ctx, metrics.Watch(handler, log))
}
