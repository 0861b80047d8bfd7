// Package partner is the directory of those whom the verifier federates with.
package partner

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"slices"
	"strings"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/account"
)

// Kind is a partner's role and protocol. The values are stored.
type Kind string

// The kinds.
const (
	// OIDC and SAML are relying parties.
	OIDC Kind = "oidc"
	SAML Kind = "saml"
	// Upstream is an OIDC provider that vouches for its own users.
	Upstream Kind = "upstream"
	// Directory sends us its users by SCIM.
	Directory Kind = "directory"
)

// SCIMPath is where directories reach the verifier.
const SCIMPath = "/scim/v2"

// CallbackPath differs for each upstream provider, so that none can answer for another.
func CallbackPath(name string) string { return "/upstream/" + name + "/callback" }

// Kinds lists them all.
var Kinds = []Kind{OIDC, SAML, Upstream, Directory}

// Partner is stored as sealed JSON. fields.go says what each field means.
type Partner struct {
	ID string `json:"-"`
	// RemovedAt is zero while the partner is active.
	RemovedAt time.Time `json:"-"`
	// Revision counts changes, so that an edit cannot undo another unseen.
	Revision int `json:"-"`
	// staleSessions outlives an interrupted change, so that the next save or sweep ends them.
	staleSessions bool

	Name         string   `json:"name"`
	Kind         Kind     `json:"kind"`
	Organisation string   `json:"organisation,omitempty"`
	Contacts     []string `json:"contacts,omitempty"`
	Level        string   `json:"level,omitempty"`
	// SecretHash is that of a client's or a directory's secret.
	SecretHash []byte `json:"secretHash,omitempty"`

	Attributes   []string `json:"attributes,omitempty"`
	Resource     string   `json:"resource,omitempty"`
	Permission   string   `json:"permission,omitempty"`
	LeaversSCIM  string   `json:"leaversScim,omitempty"`
	LeaversSOO   string   `json:"leaversSoo,omitempty"`
	LeaversToken string   `json:"leaversToken,omitempty"`

	RedirectURIs   []string `json:"redirectUris,omitempty"`
	AfterLogout    []string `json:"afterLogout,omitempty"`
	BackchannelURI string   `json:"backchannelUri,omitempty"`
	Public         bool     `json:"public,omitempty"`
	ExchangeFor    []string `json:"exchangeFor,omitempty"`

	Metadata        string    `json:"metadata,omitempty"`
	MetadataURL     string    `json:"metadataUrl,omitempty"`
	FetchedAt       time.Time `json:"fetchedAt,omitzero"`
	EntityID        string    `json:"entityId,omitempty"`
	CA              string    `json:"ca,omitempty"`
	CertificateName string    `json:"certificateName,omitempty"`

	Issuer       string   `json:"issuer,omitempty"`
	ClientID     string   `json:"clientId,omitempty"`
	ClientSecret string   `json:"clientSecret,omitempty"`
	AAL2Values   []string `json:"aal2Values,omitempty"`
	AAL3Values   []string `json:"aal3Values,omitempty"`
	EmailDomains []string `json:"emailDomains,omitempty"`
	CreateUsers  bool     `json:"createUsers,omitempty"`
	UsersFrom    string   `json:"usersFrom,omitempty"`

	Adopt bool `json:"adopt,omitempty"`
}

// AAL is the least that a relying party takes, or the most that an upstream provider is believed.
func (p *Partner) AAL() protocol.AAL { return max(protocol.AAL(p.Level), protocol.AAL1) }

// BelievedAbout reports whether an address is in one of the partner's domains. Any other could be someone else's.
func (p *Partner) BelievedAbout(email string) bool {
	return slices.ContainsFunc(p.EmailDomains, func(domain string) bool { return strings.HasSuffix(account.Mailbox(email), "@"+domain) })
}

// UsersOrganisation is that of the accounts that the partner makes, or "" for the operator's.
func (p *Partner) UsersOrganisation() string { return cmp.Or(p.Organisation, p.Issuer) }

// RatesLike reports whether two versions of an upstream provider give each sign-in the same level.
func (p *Partner) RatesLike(other *Partner) bool {
	return p.AAL() == other.AAL() && slices.Equal(p.AAL2Values, other.AAL2Values) && slices.Equal(p.AAL3Values, other.AAL3Values)
}

// Active reports whether the partner has not been removed.
func (p *Partner) Active() bool { return p.RemovedAt.IsZero() }

// PurgedAt is when a removed partner is forgotten.
func (p *Partner) PurgedAt() time.Time { return p.RemovedAt.AddDate(0, 6, 0) }

// Receives reports whether an optional attribute is released to the partner.
func (p *Partner) Receives(attribute string) bool { return slices.Contains(p.Attributes, attribute) }

// TakesSecret reports whether the partner proves itself with a secret of ours.
func (p *Partner) TakesSecret() bool { return p.Kind == OIDC && !p.Public || p.Kind == Directory }

// HasSecret reports whether a secret is the partner's.
func (p *Partner) HasSecret(secret string) bool {
	return p.TakesSecret() && subtle.ConstantTimeCompare(p.SecretHash, hash(secret)) == 1
}

// IDIn returns the ID of the partner that a secret claims to be.
func IDIn(secret string) string {
	id, _, _ := strings.Cut(strings.TrimPrefix(secret, secretPrefix), "_")
	return id
}

const secretPrefix = "kbp_"

// hash can be fast and unsalted because a secret has 260 random bits.
func hash(secret string) []byte {
	sum := sha256.Sum256([]byte(secret))
	return sum[:]
}

func badRequest(detail, hint string) error {
	return &protocol.Problem{Code: protocol.CodeBadRequest, Detail: detail, Hint: hint}
}
