// Package origin decides what is a usable web origin, and which RP IDs and
// U2F application IDs it may speak for.
package origin

import (
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"
	"golang.org/x/net/publicsuffix"
)

// Origin is a scheme, host and port. The zero value speaks for nothing.
type Origin struct {
	text, host string
}

// String returns the origin as a browser writes it.
func (o Origin) String() string { return o.text }

// MarshalText implements [encoding.TextMarshaler].
func (o Origin) MarshalText() ([]byte, error) { return []byte(o.text), nil }

// UnmarshalText is [Parse].
func (o *Origin) UnmarshalText(text []byte) (err error) {
	*o, err = Parse(string(text))
	return err
}

// Host returns the origin's domain name, which is its default RP ID.
func (o Origin) Host() string { return o.host }

// Browsers accept underscores in a host, which strict IDNA does not.
var hostProfile = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.BidiRule(), idna.VerifyDNSLength(true))

// Parse reads an origin as a person might type it. It must be https, or
// http://localhost. The error says what to type instead.
func Parse(text string) (Origin, error) {
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || u.Host == "" {
		return Origin{}, fmt.Errorf("%q is not an origin: write it like https://tax.example.com", text)
	}
	o, err := fromURL(u)
	if err != nil {
		return Origin{}, fmt.Errorf("%q: %w", text, err)
	}
	if u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.Fragment != "" {
		return Origin{}, fmt.Errorf("%q is more than an origin: use %s", text, o)
	}
	return o, nil
}

func fromURL(u *url.URL) (Origin, error) {
	host, err := domain(u.Hostname())
	if err != nil {
		return Origin{}, err
	}
	defaultPort := uint64(443)
	switch {
	case u.Scheme == "http" && host == "localhost":
		defaultPort = 80
	case u.Scheme != "https":
		return Origin{}, errors.New("use https; plain http is for http://localhost only")
	}
	o := Origin{text: u.Scheme + "://" + host, host: host}
	if u.Port() == "" {
		return o, nil
	}
	port, err := strconv.ParseUint(u.Port(), 10, 16)
	if err != nil || port == 0 {
		return Origin{}, errors.New("use a port from 1 to 65535")
	}
	if port != defaultPort {
		o.text += ":" + strconv.FormatUint(port, 10)
	}
	return o, nil
}

// domain returns a host in lower-case ASCII, so look-alike letters show as xn--.
func domain(host string) (string, error) {
	if strings.Contains(host, "*") {
		return "", errors.New("wildcards are not allowed: list each origin")
	}
	// idna would encode a stray byte as U+FFFD, into a name that it refuses to read back.
	if !utf8.ValidString(host) {
		return "", errors.New("the name is not UTF-8: type it again, or give its xn-- form")
	}
	ascii, err := hostProfile.ToASCII(host)
	last := ascii[strings.LastIndex(ascii, ".")+1:]
	if err != nil || strings.Trim(last, "0123456789") == "" || strings.ContainsFunc(ascii, func(r rune) bool {
		return !strings.ContainsRune("abcdefghijklmnopqrstuvwxyz0123456789-_.", r)
	}) {
		return "", errors.New("WebAuthn needs a domain name, not an IP address: use the site's name, or localhost")
	}
	return ascii, nil
}

// OwnsRPID reports whether id is the origin's host, or a parent domain that is
// not a public suffix.
func (o Origin) OwnsRPID(id string) bool {
	if id == o.host {
		return id != ""
	}
	// Stopping at the host's own site also keeps a tenant of a suffix such as
	// s3.amazonaws.com from claiming amazonaws.com.
	site := o.site()
	return strings.HasSuffix(o.host, "."+id) && (id == site || strings.HasSuffix(id, "."+site))
}

// OwnsAppID reports whether the origin may use keys that were enrolled under a
// U2F application ID: a URL on the same site. Facet lists are never fetched.
func (o Origin) OwnsAppID(id string) bool {
	u, err := url.Parse(id)
	if err != nil {
		return false
	}
	app, err := fromURL(u)
	return err == nil && app.site() == o.site()
}

// site returns the registrable domain, or the host if it has none.
func (o Origin) site() string {
	if site, err := publicsuffix.EffectiveTLDPlusOne(o.host); err == nil {
		return site
	}
	return o.host
}
