// Package federation decides what a partner may be told about a session, for OIDC
// and SAML alike, and tells partners when a session ends or a user leaves.
//
// A protocol package reads a [Request]. [Service.Answer] says what the person must
// still do, or makes a [Grant], which the protocol package then words for the partner.
package federation

import (
	"context"
	"net/url"
	"slices"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/role"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/signing"
	"example.com/keybridge/verifier/internal/slip"
	"example.com/keybridge/verifier/internal/store"
)

// Service is what both protocols share. Origin and Name are set when serving.
type Service struct {
	// Origin is the issuer, and the base of every endpoint. Name is the site's.
	Origin, Name string
	Store        *store.Store
	Partners     *partner.Service
	Life         *life.Service
	Roles        *role.Service
	Slips        *slip.Box
	Keys         *signing.Keys
	Now          func() time.Time
}

// A Request is a partner's wish for a sign-in, whose return address has been
// checked. The browser carries it, sealed.
type Request struct {
	Kind      partner.Kind `json:"kind"`
	PartnerID string       `json:"partner"`
	At        time.Time    `json:"at"`
	ReturnTo  string       `json:"returnTo"`
	// State is OIDC's state or SAML's RelayState.
	State []byte `json:"state,omitempty"`
	// Accepts lists the contexts of which one must be met. Nil accepts any.
	Accepts []Context `json:"accepts,omitempty"`
	// Since is the oldest sign-in that would have done at At.
	Since time.Time `json:"since,omitzero"`
	// Passive forbids any page, and Confirm demands one.
	Passive bool `json:"passive,omitempty"`
	Confirm bool `json:"confirm,omitempty"`
	// Subject is the only user who will do, if set.
	Subject string `json:"subject,omitempty"`
	// Failure is set if the request can only be refused.
	Failure Failure `json:"failure,omitempty"`
	// FormPost returns an OIDC answer by a form.
	FormPost bool `json:"formPost,omitempty"`
	Terms
}

// Terms is the part of a request that its grant keeps.
type Terms struct {
	Nonce     string   `json:"nonce,omitempty"`
	Challenge string   `json:"challenge,omitempty"`
	Scopes    []string `json:"scopes,omitempty"`
	// RequestID and NameFormat are SAML's.
	RequestID  string `json:"requestId,omitempty"`
	NameFormat string `json:"nameFormat,omitempty"`
}

// A Context is a strength of sign-in, under the name that the partner used. With no
// name the partner is told the level that was reached.
type Context struct {
	Name  string       `json:"name,omitempty"`
	Level protocol.AAL `json:"level"`
	Card  bool         `json:"card,omitempty"`
}

// ClassPrefix and a digit are the United States government's names for the levels.
const ClassPrefix = "http://idmanagement.gov/ns/assurance/aal/"

const samlClass = "urn:oasis:names:tc:SAML:2.0:ac:classes:"

var contexts = []Context{
	{"AAL1", protocol.AAL1, false}, {"AAL2", protocol.AAL2, false}, {"AAL3", protocol.AAL3, false},
	{ClassPrefix + "1", protocol.AAL1, false}, {ClassPrefix + "2", protocol.AAL2, false}, {ClassPrefix + "3", protocol.AAL3, false},
	{"https://refeds.org/profile/mfa", protocol.AAL2, false},
	{samlClass + "Smartcard", protocol.AAL2, true}, {samlClass + "SmartcardPKI", protocol.AAL2, true},
	// Many applications ask for a password by default, and mean any sign-in.
	{samlClass + "Password", protocol.AAL1, false}, {samlClass + "PasswordProtectedTransport", protocol.AAL1, false}, {samlClass + "unspecified", protocol.AAL1, false},
}

// Ask sets the contexts that a partner named. If none is known the request fails: it is never met by something weaker.
func (r *Request) Ask(names []string) {
	for _, c := range contexts {
		if slices.Contains(names, c.Name) {
			r.Accepts = append(r.Accepts, c)
		}
	}
	if len(names) > 0 && r.Accepts == nil {
		r.Failure = LevelUnmet
	}
}

// met returns the strongest accepted context that a session meets, or else the lowest level that might.
func (r *Request) met(live session.Session) (best Context, lowest protocol.AAL, ok bool) {
	if r.Accepts == nil {
		return Context{}, protocol.AAL1, true
	}
	lowest = protocol.AAL3
	for _, c := range r.Accepts {
		lowest = min(lowest, c.Level)
		if live.AAL >= c.Level && (!c.Card || slices.Contains(live.Public().AMR, "sc")) && c.Level > best.Level {
			best, ok = c, true
		}
	}
	return best, lowest, ok
}

// fresh reports whether a sign-in is recent enough. One from before the request ages while it waits.
func (r *Request) fresh(began, now time.Time) bool {
	return r.Since.IsZero() || !began.Before(r.At) || now.Sub(began) <= r.At.Sub(r.Since)
}

// names reports whether the request's subject, if it has one, is a user.
func (r *Request) names(who Identity) bool {
	return r.Subject == "" || r.Subject == who.UserID || r.Kind == partner.SAML && r.Subject == who.Email
}

// A Failure is why a partner gets no sign-in. The values are OAuth's, and are audited.
type Failure string

// The failures.
const (
	Denied              Failure = "access_denied"
	LoginRequired       Failure = "login_required"
	InteractionRequired Failure = "interaction_required"
	LevelUnmet          Failure = "unmet_authentication_requirements"
	Invalid             Failure = "invalid_request"
	// NameFormatUnmet is SAML's alone.
	NameFormatUnmet Failure = "invalid_name_policy"
)

// A Reply takes the browser to a partner: by a form if it has one, and otherwise by a link.
type Reply struct {
	URL  string
	Form url.Values
}

// A Protocol words an answer for one kind of partner.
type Protocol interface {
	// Recheck refuses a request whose partner has changed while it waited.
	Recheck(ctx context.Context, p *partner.Partner, r Request) error
	Succeed(ctx context.Context, p *partner.Partner, r Request, g *Grant, who Identity) (Reply, error)
	Refuse(ctx context.Context, p *partner.Partner, r Request, why Failure) (Reply, error)
}

// Audit records a partner's request. partnerID and userID may be "".
func (s *Service) Audit(ctx context.Context, action store.Action, outcome protocol.Code, partnerID, userID, detail string) error {
	return s.Store.Write(ctx, func(tx *store.Tx) error {
		return tx.Audit(ctx, store.Event{At: s.Now(), Action: action, Outcome: outcome, ClientID: partnerID, UserID: userID, Detail: detail})
	})
}

// Refused audits a refusal and returns it. Any other error passes through.
func (s *Service) Refused(ctx context.Context, action store.Action, p *partner.Partner, refusal error) error {
	code, partnerID := protocol.CodeOf(refusal), ""
	if p != nil {
		partnerID = p.ID
	}
	if code != "" {
		if err := s.Audit(ctx, action, code, partnerID, "", ""); err != nil {
			return err
		}
	}
	return refusal
}
