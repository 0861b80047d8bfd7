package partner

import (
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"example.com/keybridge/verifier/internal/transport"
)

// Form is how a field is given.
type Form string

// The forms. A file's value is its content.
const (
	One    Form = "one"
	Many   Form = "many"
	Flag   Form = "flag"
	Secret Form = "secret"
	File   Form = "file"
)

// A Field is both a flag of the commands and an input of the console. Its name never changes.
type Field struct {
	Name, Help string
	Form       Form
	kinds      []Kind
	at         func(*Partner) any
	// check returns what to write in place of a bad value, or "".
	check func(string) string
}

var (
	relying      = []Kind{OIDC, SAML}
	oidcOnly     = []Kind{OIDC}
	samlOnly     = []Kind{SAML}
	upstreamOnly = []Kind{Upstream}
)

// Fields lists them for every kind.
var Fields = []Field{
	{"organisation", "the organisation's identifier; users who come from it carry it", One, Kinds, func(p *Partner) any { return &p.Organisation }, text},
	{"contact", "whom to call", Many, Kinds, func(p *Partner) any { return &p.Contacts }, text},
	{"level", "AAL1, AAL2 or AAL3: the least that an application takes, or the most that an upstream provider is believed", One, []Kind{OIDC, SAML, Upstream}, func(p *Partner) any { return &p.Level }, oneOf("AAL1", "AAL2", "AAL3")},

	{"redirect-uri", "an exact address that a sign-in may return to", Many, oidcOnly, func(p *Partner) any { return &p.RedirectURIs }, address},
	{"post-logout-uri", "an exact address that a sign-out may return to", Many, oidcOnly, func(p *Partner) any { return &p.AfterLogout }, address},
	{"backchannel-logout-uri", "where logout tokens go", One, oidcOnly, func(p *Partner) any { return &p.BackchannelURI }, address},
	{"public", "desktop or browser software, which can keep no secret", Flag, oidcOnly, func(p *Partner) any { return &p.Public }, nil},
	{"exchange-for", "a partner for which this one may exchange its users' tokens", Many, oidcOnly, func(p *Partner) any { return &p.ExchangeFor }, name},

	{"metadata", "the application's SAML metadata", File, samlOnly, func(p *Partner) any { return &p.Metadata }, nil},
	{"metadata-url", "where to fetch that metadata, now and daily", One, samlOnly, func(p *Partner) any { return &p.MetadataURL }, address},
	{"ca", "the CA certificates, in PEM, that its certificates must chain to and be unrevoked by", File, samlOnly, func(p *Partner) any { return &p.CA }, nil},
	{"certificate-name", "the name in those certificates, if it is not the entity ID's host", One, samlOnly, func(p *Partner) any { return &p.CertificateName }, text},

	{"attribute", "email, name or username: what it learns besides the user's GUID", Many, relying, func(p *Partner) any { return &p.Attributes }, oneOf("email", "name", "username")},
	{"resource", "the policy's resource whose roles and attributes it receives", One, relying, func(p *Partner) any { return &p.Resource }, name},
	{"permission", "the permission at that resource without which nobody signs in", One, relying, func(p *Partner) any { return &p.Permission }, name},
	{"leavers-scim", "its SCIM base address, where leavers are disabled", One, relying, func(p *Partner) any { return &p.LeaversSCIM }, base},
	{"leavers-soo", "or the address before /soo/v1, where they are de-provisioned", One, relying, func(p *Partner) any { return &p.LeaversSOO }, base},
	{"leavers-token", "the bearer token for that", Secret, relying, func(p *Partner) any { return &p.LeaversToken }, text},

	{"issuer", "the provider's issuer", One, upstreamOnly, func(p *Partner) any { return &p.Issuer }, base},
	{"client-id", "our client ID there", One, upstreamOnly, func(p *Partner) any { return &p.ClientID }, text},
	{"client-secret", "our client secret there", Secret, upstreamOnly, func(p *Partner) any { return &p.ClientSecret }, text},
	{"aal2-acr", "an acr of theirs that means AAL2, or * for any sign-in", Many, upstreamOnly, func(p *Partner) any { return &p.AAL2Values }, text},
	{"aal3-acr", "an acr of theirs that means AAL3, or * for any sign-in", Many, upstreamOnly, func(p *Partner) any { return &p.AAL3Values }, text},
	{"create-users", "make an account for a subject that has none", Flag, upstreamOnly, func(p *Partner) any { return &p.CreateUsers }, nil},
	{"email-domain", "a domain whose addresses it is believed about, so that applications get them", Many, []Kind{Upstream, Directory}, func(p *Partner) any { return &p.EmailDomains }, name},
	{"users-from", "a directory partner whose externalId is this provider's subject", One, upstreamOnly, func(p *Partner) any { return &p.UsersFrom }, name},

	{"adopt", "let it find, and disable, users that it did not create", Flag, []Kind{Directory}, func(p *Partner) any { return &p.Adopt }, nil},
}

// FieldsOf lists those of one kind.
func FieldsOf(kind Kind) []Field {
	return slices.DeleteFunc(slices.Clone(Fields), func(f Field) bool { return !slices.Contains(f.kinds, kind) })
}

// Values returns a field's. That of a secret is never shown.
func (f Field) Values(p *Partner) []string {
	switch at := f.at(p).(type) {
	case *[]string:
		return *at
	case *bool:
		if *at {
			return []string{"true"}
		}
	case *string:
		if *at != "" && f.Form == Secret {
			return []string{"(set)"}
		} else if *at != "" {
			return []string{*at}
		}
	}
	return nil
}

// Set replaces a field's values. Its error repeats none of them.
func (f Field) Set(p *Partner, given ...string) error {
	var values []string
	for _, value := range given {
		if value = strings.TrimSpace(value); value == "" {
			continue
		} else if f.check != nil && f.check(value) != "" {
			return badRequest("That is no value for "+f.Name+".", "Write "+f.check(value)+".")
		}
		values = append(values, value)
	}
	if !slices.Contains(f.kinds, p.Kind) {
		return badRequest(fmt.Sprintf("A partner of the kind %s has no %s.", p.Kind, f.Name), "Leave it out.")
	}
	switch at := f.at(p).(type) {
	case *[]string:
		*at = values
	case *bool:
		*at, _ = strconv.ParseBool(strings.Join(values, ""))
	case *string:
		*at = strings.Join(values, "")
	}
	return nil
}

func text(value string) string {
	if len(value) > 4096 || !utf8.ValidString(value) || strings.ContainsFunc(value, unicode.IsControl) {
		return "one line of plain text"
	}
	return ""
}

var plainName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,63}$`)

func name(value string) string {
	if !plainName.MatchString(value) {
		return "a name of up to 64 small letters, digits, dots, hyphens and underscores"
	}
	return ""
}

func address(value string) string {
	if u, err := url.Parse(value); err != nil || !transport.SafeURL(value) || u.User != nil || strings.ContainsAny(value, "#*") || len(value) > 512 {
		return "an exact https address, or http on loopback, with no password, * or #"
	}
	return ""
}

func base(value string) string {
	if strings.Contains(value, "?") {
		return "an address with no query"
	}
	return address(value)
}

func oneOf(choices ...string) func(string) string {
	return func(value string) string {
		if !slices.Contains(choices, value) {
			return "one of " + strings.Join(choices, ", ")
		}
		return ""
	}
}

// check applies the rules that span fields.
func (p *Partner) check() error {
	for _, rule := range []struct {
		broken       bool
		detail, hint string
	}{
		{name(p.Name) != "", "That name cannot be used.", "Write " + name("") + "."},
		{!slices.Contains(Kinds, p.Kind), "There is no such kind of partner.", "Give oidc, saml, upstream or directory."},
		{p.Kind == OIDC && len(p.RedirectURIs) == 0 && p.Public, "A public client needs a redirect-uri.", "Give the address that it listens on, such as http://127.0.0.1/callback."},
		{p.Public && len(p.ExchangeFor) > 0, "A public client cannot exchange tokens.", "Leave out public, or exchange-for."},
		{p.Kind == SAML && p.Metadata == "", "A SAML partner needs its metadata.", "Give metadata or metadata-url."},
		{(p.Resource == "") != (p.Permission == ""), "A resource and a permission go together.", "Give both, or neither."},
		{p.LeaversSCIM != "" && p.LeaversSOO != "", "A partner hears of leavers in one way.", "Give leavers-scim or leavers-soo."},
		{p.CreateUsers && p.UsersFrom != "", "With create-users, a user whom the directory deleted could sign straight back in.", "Give users-from or create-users."},
		{len(p.EmailDomains) > 0 && p.UsersFrom != "", "With users-from, addresses come from the directory.", "Give email-domain to the directory."},
		{p.Kind == Upstream && slices.Contains([]string{p.Issuer, p.ClientID, p.Level}, ""), "An upstream provider needs an issuer, a client-id and a level.", "Give all three."},
	} {
		if rule.broken {
			return badRequest(rule.detail, rule.hint)
		}
	}
	return nil
}
