package ceremony

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"
	"golang.org/x/net/publicsuffix"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

// Party is the relying party: its RP ID and the origins of its pages.
type Party struct {
	ID      string
	Origins []string
}

// NewParty puts origins in the form that browsers sign, and refuses what no
// browser or bridge could use. An empty id means the first origin's host.
func NewParty(origins []string, id string) (Party, error) {
	if len(origins) == 0 {
		return Party{}, refusal(protocol.CodeBadRequest, "No origin is set.", "Name the site where people sign in, as in --origin https://app.example.com.")
	}
	party := Party{ID: strings.ToLower(id)}
	for _, text := range origins {
		origin, host, ok := parseOrigin(text)
		if !ok {
			return Party{}, refusal(protocol.CodeBadRequest, fmt.Sprintf("%q is not a usable origin.", text),
				"Give --origin https://NAME[:PORT] or http://localhost[:PORT], with no path. WebAuthn does not work on IP addresses.")
		}
		party.ID = cmp.Or(party.ID, host)
		suffix, _ := publicsuffix.PublicSuffix(host)
		if host != party.ID && (!strings.HasSuffix(host, "."+party.ID) || len(party.ID) <= len(suffix)) {
			return Party{}, refusal(protocol.CodeBadRequest, fmt.Sprintf("The RP ID %q does not cover %s.", party.ID, origin),
				"Set --rp-id to a domain of yours that every origin is at or under.")
		}
		party.Origins = append(party.Origins, origin)
	}
	return party, nil
}

// Remember notes the RP ID. Credentials work under one RP ID only, so a change
// that merely follows from the order of the origins is refused.
func (p Party) Remember(ctx context.Context, db *store.Store, explicit bool) error {
	old, err := db.StrandedRPID(ctx, p.ID)
	if err == nil && !explicit {
		return fmt.Errorf("credentials are enrolled under the RP ID %s and would not work under %s; give --rp-id with the one that you mean", old, p.ID)
	} else if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	return db.Write(ctx, func(tx *store.Tx) error { return errors.Join(tx.SetRPID(ctx, p.ID), tx.SetOrigin(ctx, p.Origins[0])) })
}

func parseOrigin(text string) (origin, host string, ok bool) {
	u, err := url.Parse(strings.TrimSuffix(text, "/"))
	if err != nil || !utf8.ValidString(text) || !strings.EqualFold(u.Scheme+"://"+u.Host, strings.TrimSuffix(text, "/")) {
		return "", "", false
	}
	host, err = idna.Lookup.ToASCII(u.Hostname())
	if _, notIP := netip.ParseAddr(host); err != nil || host == "" || notIP == nil {
		return "", "", false
	}
	if u.Scheme != "https" && (u.Scheme != "http" || host != "localhost") {
		return "", "", false
	}
	origin = u.Scheme + "://" + host
	defaultPort := map[string]string{"http": "80", "https": "443"}[u.Scheme]
	port, err := strconv.ParseUint(cmp.Or(u.Port(), defaultPort), 10, 16)
	if fmt.Sprint(port) != defaultPort {
		origin += fmt.Sprint(":", port)
	}
	return origin, host, err == nil
}
