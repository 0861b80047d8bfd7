// Package limit bounds what one caller can make a verifier do. docs/deployment.md lists the limits.
package limit

import (
	"cmp"
	"errors"
	"hash/maphash"
	"log/slog"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/transport"
)

// The costs of a request. A form or a refusal may hash a password, open a ceremony or add to the audit log.
const (
	Light = 1
	Heavy = 10
)

const (
	// DefaultRate is what one address may spend each second, and burst how long it may save up.
	DefaultRate = 200
	burst       = 20 * time.Second
	// Requests in progress, which is what takes memory.
	maxAtOnce        = 2048
	maxAtOnceFromOne = 512
	// reserve is how many of them are kept for API clients and probes.
	reserve = 512
	// Addresses share a fixed table, so that many of them cannot make it grow, or forget one.
	slots = 1 << 16
)

var (
	errRate = &protocol.Problem{Code: protocol.CodeThrottled, Detail: "Too many requests have come from your network address.", Hint: "Wait a moment and try again."}
	errBusy = &protocol.Problem{Code: protocol.CodeThrottled, Detail: "Too many requests are in progress.", Hint: "Wait a moment and try again."}
)

// Exceeded reports whether err is one of this package's refusals, which pass in moments.
func Exceeded(err error) bool {
	return errors.Is(err, errRate) || errors.Is(err, errBusy) || errors.Is(err, errCeremonies)
}

// Addresses keeps each address's account. A nil one limits nothing.
type Addresses struct {
	// Log defaults to [slog.Default].
	Log *slog.Logger

	proxies   transport.Proxies
	unlimited transport.Ranges
	unit      time.Duration
	seed      maphash.Seed
	began     time.Time
	warning   sync.Once

	mu       sync.Mutex
	atOnce   int
	accounts [slots]account
}

type account struct {
	// paidAt is when, after began, all that was spent will have been earned.
	paidAt time.Duration
	atOnce int
}

// NewAddresses allows rate a second to all but the unlimited.
func NewAddresses(rate int, proxies transport.Proxies, unlimited transport.Ranges) *Addresses {
	return &Addresses{proxies: proxies, unlimited: unlimited, unit: time.Second / time.Duration(rate), seed: maphash.MakeSeed(), began: time.Now()}
}

// A Caller is one request in progress.
type Caller struct {
	of      *Addresses
	account *account // nil if unlimited
}

// Enter admits a request, or refuses it at once. Call [Caller.Leave] in either case.
func (a *Addresses) Enter(r *http.Request, mayUseReserve bool) (c Caller, _ error) {
	if a == nil {
		return c, nil
	}
	address := a.proxies.Client(r)
	if !address.IsValid() {
		// A balancer's own probes name nobody, and are no cause to warn.
		if address = transport.Peer(r); !mayUseReserve {
			a.warning.Do(func() {
				cmp.Or(a.Log, slog.Default()).Warn("a proxy named no caller, so its callers share one address's limits; have it add each to X-Forwarded-For")
			})
		}
	}
	if !a.unlimited.Has(address) {
		// What another site makes a browser send is charged apart, or one open tab could shut out an office.
		key := struct {
			address netip.Addr
			unasked bool
		}{transport.Subscriber(address), r.Header.Get("Sec-Fetch-Site") == "cross-site" && r.Header.Get("Sec-Fetch-Dest") != "document"}
		c.account = &a.accounts[maphash.Comparable(a.seed, key)%slots]
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.atOnce >= maxAtOnce || a.atOnce >= maxAtOnce-reserve && !mayUseReserve || c.account != nil && c.account.atOnce >= maxAtOnceFromOne {
		return Caller{}, errBusy
	}
	c.of = a
	c.count(1)
	return c, nil
}

func (c Caller) count(n int) {
	if c.of.atOnce += n; c.account != nil {
		c.account.atOnce += n
	}
}

// Leave ends the request.
func (c Caller) Leave() {
	if c.of != nil {
		c.of.mu.Lock()
		defer c.of.mu.Unlock()
		c.count(-1)
	}
}

// Spend charges the caller's address, unless it is in debt already. So a refused caller recovers by waiting, even while it retries.
func (c Caller) Spend(cost int) error {
	if c.account == nil {
		return nil
	}
	c.of.mu.Lock()
	defer c.of.mu.Unlock()
	now := time.Since(c.of.began)
	if c.account.paidAt >= now+burst {
		return errRate
	}
	c.account.paidAt = max(c.account.paidAt, now) + time.Duration(cost)*c.of.unit
	return nil
}

// Fine charges for a refusal, whatever the debt.
func (c Caller) Fine() {
	if c.account != nil {
		c.of.mu.Lock()
		defer c.of.mu.Unlock()
		c.account.paidAt += Heavy * c.of.unit
	}
}
