// Package history is what the verifier knows of a user's earlier visits, as
// input to a policy. Addresses and device cookies are kept only as keyed hashes.
package history

import (
	"bytes"
	"context"
	"crypto/rand"
	"net/netip"
	"slices"
	"strings"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/account"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/policy"
	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/store"
)

const (
	day = 24 * time.Hour
	// Memory is how long an unused address or device stays known. It spans two filing seasons.
	Memory       = 400 * day
	maxSightings = 50
	maxFailures  = 100
	// A cookie has one part for each of the latest people to use the browser.
	maxParts  = 8
	partSize  = 26
	separator = "."
)

// Service reads and adds to histories.
type Service struct {
	Store    *store.Store
	Index    seal.Index
	Settings *settings.Service
	// Tags checks a device tag's proof. One that is not good is false, and no error.
	Tags interface {
		Proves(ctx context.Context, clientID, userID, proof string) (bool, error)
	}
	Now func() time.Time
}

// A Place is where a request came from, in a form that can be stored.
type Place struct {
	Address netip.Addr `json:"address,omitzero"`
	Cookie  []string   `json:"cookie,omitempty"`
}

// PlaceOf checks a context. A damaged cookie is only a new device.
func PlaceOf(c protocol.Context) (p Place, err error) {
	if c.Address != "" {
		if p.Address, err = netip.ParseAddr(strings.TrimSpace(c.Address)); err != nil {
			return p, &protocol.Problem{Code: protocol.CodeBadRequest, Detail: "The context's address is no IP address.", Hint: "Send one address, with no port or brackets."}
		}
		p.Address = p.Address.Unmap().WithZone("")
	}
	for part := range strings.SplitSeq(c.Device, separator) {
		if len(part) == partSize && len(p.Cookie) < maxParts {
			p.Cookie = append(p.Cookie, part)
		}
	}
	return p, nil
}

// addressIndex takes an IPv6 network for one address, since hosts change theirs daily.
func (s *Service) addressIndex(userID string, addr netip.Addr) []byte {
	network, _ := addr.Prefix(min(addr.BitLen(), 64))
	return s.Index.Of("sightings.address", userID+network.String())
}

func (s *Service) deviceIndex(userID, part string) []byte {
	return s.Index.Of("sightings.device", userID+part)
}

func find(known []store.Sighting, index []byte) (found, proven bool) {
	at := slices.IndexFunc(known, func(s store.Sighting) bool { return bytes.Equal(s.Index, index) })
	return at >= 0, at >= 0 && known[at].Proven
}

// Observe gathers a policy's input. With no user it is a guest's. Call it outside a transaction.
func (s *Service) Observe(ctx context.Context, clientID string, user protocol.User, live session.Session, c protocol.Context) (in policy.Input, err error) {
	place, err := PlaceOf(c)
	if err != nil {
		return in, err
	}
	rules, err := s.Settings.Current(ctx)
	if err != nil {
		return in, err
	}
	in = policy.Input{Time: s.Now(), Address: place.Address, RaisedRisk: rules.RaisedRisk, UserID: user.ID, Level: live.AAL}
	if user.ID == "" {
		return in, nil
	}
	// A lowered session no longer claims its factors.
	if live.ID != "" && live.AAL == live.Proven() {
		in.Methods = live.Public().AMR
	}
	past, err := s.Store.History(ctx, user.ID)
	if err != nil {
		return in, err
	}
	in.CoolingOff = s.coolingOff(rules, past)
	if in.AgeDays, in.IdleDays = days(in.Time.Sub(user.CreatedAt)), days(idle(past, in.Time)); past.EmailVerified {
		in.VerifiedEmail = account.Mailbox(user.Email)
	}
	if in.RecentFailures, err = s.Store.FailuresSince(ctx, user.ID, in.Time.Add(-day), maxFailures); err != nil {
		return in, err
	}
	if c.DeviceTag != "" {
		if in.DeviceTag, err = s.Tags.Proves(ctx, clientID, user.ID, c.DeviceTag); err != nil {
			return in, err
		}
	}
	known, err := s.Store.Sightings(ctx, user.ID, in.Time.Add(-Memory))
	if place.Address.IsValid() {
		in.KnownAddress, in.ProvenAddress = find(known, s.addressIndex(user.ID, place.Address))
	}
	in.KnownDevice, in.ProvenDevice = in.DeviceTag, in.DeviceTag
	for _, part := range place.Cookie {
		found, proven := find(known, s.deviceIndex(user.ID, part))
		in.KnownDevice, in.ProvenDevice = in.KnownDevice || found, in.ProvenDevice || proven
	}
	return in, err
}

func days(d time.Duration) int { return int(max(0, d) / day) }

// idle is the present pause, or for a day the one that a mere password has just
// ended. Otherwise signing in would hide it from every rule.
func idle(h store.History, now time.Time) time.Duration {
	since := func(from, to time.Time) time.Duration { return min(to.Sub(from), to.Sub(h.KeyUsedAt)) }
	if now.Sub(h.WokeAt) < day {
		return since(h.SleptAt, h.WokeAt)
	}
	return since(h.SeenAt, now)
}

// Note makes a place known, and returns the device cookie. proven says that the
// user has just shown more than a password there. It needs the user's lock.
func (s *Service) Note(ctx context.Context, tx *store.Tx, userID string, p Place, proven bool) (cookie string, err error) {
	known, err := tx.Sightings(ctx, userID, s.Now().Add(-Memory))
	if err != nil {
		return "", err
	}
	// Only a part made here becomes known, so one planted in the browser never does.
	own := slices.IndexFunc(p.Cookie, func(part string) bool {
		found, wasProven := find(known, s.deviceIndex(userID, part))
		return found && (wasProven || !proven)
	})
	if own < 0 {
		own, p.Cookie = 0, append([]string{rand.Text()[:partSize]}, p.Cookie[:min(len(p.Cookie), maxParts-1)]...)
	}
	seen := []store.Sighting{{Index: s.deviceIndex(userID, p.Cookie[own]), Proven: proven}}
	if p.Address.IsValid() {
		seen = append(seen, store.Sighting{Index: s.addressIndex(userID, p.Address), Proven: proven})
	}
	if proven {
		if err := tx.ForgetPause(ctx, userID); err != nil {
			return "", err
		}
	}
	return strings.Join(p.Cookie, separator), tx.PutSightings(ctx, userID, s.Now(), s.Now().Add(-Memory), maxSightings, seen...)
}

// ErrCoolingOff refuses a second factor that the first one could have made.
var ErrCoolingOff = &protocol.Problem{
	Code: protocol.CodeFactorTooNew, Detail: "A password alone has just added a factor to this account, or changed its address.", Hint: "Try again later; by default it takes a day.",
}

// CheckSettled refuses until the owner has had time to read the notice of such a change.
func (s *Service) CheckSettled(ctx context.Context, from source, rules *settings.Values, userID string) error {
	past, err := from.History(ctx, userID)
	if err == nil && s.coolingOff(rules, past) {
		return ErrCoolingOff
	}
	return err
}

// source is the store or a transaction.
type source interface {
	History(ctx context.Context, userID string) (store.History, error)
}

func (s *Service) coolingOff(rules *settings.Values, past store.History) bool {
	return s.Now().Sub(past.WeakChangeAt) < rules.CoolingOff
}

// ProvesPlace reports whether two factors have just begun a session. An older one may have been stolen.
func (s *Service) ProvesPlace(live session.Session) bool {
	return live.AAL >= protocol.AAL2 && s.Now().Sub(live.BeganAt) < life.Freshness
}

// Remember is [Service.Note] for a session that passes [Service.ProvesPlace].
func (s *Service) Remember(ctx context.Context, live session.Session, c protocol.Context) (cookie string, err error) {
	place, err := PlaceOf(c)
	if err != nil {
		return "", err
	}
	if !s.ProvesPlace(live) {
		return "", &protocol.Problem{
			Code: protocol.CodeStepUpRequired, Detail: "This takes a sign-in at AAL2 within the last ten minutes.", Hint: "Call it right after the second factor.",
		}
	}
	rules, err := s.Settings.Current(ctx)
	if err != nil {
		return "", err
	}
	err = s.Store.Write(ctx, func(tx *store.Tx) (err error) {
		if _, err = tx.LockUser(ctx, live.UserID); err != nil {
			return err
		}
		if err = s.CheckSettled(ctx, tx, rules, live.UserID); err == nil {
			cookie, err = s.Note(ctx, tx, live.UserID, place, true)
		}
		return err
	})
	return cookie, err
}
