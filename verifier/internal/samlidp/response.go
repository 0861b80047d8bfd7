package samlidp

import (
	"cmp"
	"context"
	"crypto/rand"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/crewjam/saml"

	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
)

const (
	assertionLifetime = 5 * time.Minute
	// skew is for a partner whose clock is behind.
	skew = time.Minute

	entityFormat = "urn:oasis:names:tc:SAML:2.0:nameid-format:entity"
)

// statuses are the second-level codes of failures. Any other is RequestDenied.
var statuses = map[federation.Failure]string{
	federation.LevelUnmet: saml.StatusNoAuthnContext, federation.LoginRequired: saml.StatusNoPassive,
	federation.NameFormatUnmet: saml.StatusInvalidNameIDPolicy, federation.Invalid: saml.StatusRequestUnsupported,
}

// resume rebuilds the library's request from ours, against the partner's metadata as it is now.
func (s *Provider) resume(ctx context.Context, p *partner.Partner, r federation.Request) (*saml.IdpAuthnRequest, error) {
	e, err := s.begin(ctx)
	if err != nil {
		return nil, err
	}
	entity, err := s.Partners.Vouched(ctx, p)
	if err != nil {
		return nil, s.Refused(ctx, store.SAMLSignIn, p, err)
	}
	sp := &entity.SPSSODescriptors[0]
	at := slices.IndexFunc(sp.AssertionConsumerServices, func(acs saml.IndexedEndpoint) bool { return acs.Location == r.ReturnTo })
	if at < 0 {
		return nil, s.Refused(ctx, store.SAMLSignIn, p, errRedirect)
	}
	return &saml.IdpAuthnRequest{
		IDP: e.IdentityProvider, Now: s.Now(), RelayState: string(r.State), Request: saml.AuthnRequest{ID: r.RequestID},
		ServiceProviderMetadata: entity, SPSSODescriptor: sp, ACSEndpoint: &sp.AssertionConsumerServices[at],
	}, nil
}

// Recheck refuses a partner whose address or certificates no longer hold.
func (s *Provider) Recheck(ctx context.Context, p *partner.Partner, r federation.Request) error {
	_, err := s.resume(ctx, p, r)
	return err
}

func posted(address, response, relayState string) federation.Reply {
	form := url.Values{"SAMLResponse": {response}}
	if relayState != "" {
		form.Set("RelayState", relayState)
	}
	return federation.Reply{URL: address, Form: form}
}

func reply(message *saml.IdpAuthnRequest) (federation.Reply, error) {
	form, err := message.PostBinding()
	return posted(form.URL, form.SAMLResponse, form.RelayState), err
}

// Refuse returns a signed response with no assertion.
func (s *Provider) Refuse(ctx context.Context, p *partner.Partner, r federation.Request, why federation.Failure) (federation.Reply, error) {
	message, err := s.resume(ctx, p, r)
	status := cmp.Or(statuses[why], saml.StatusRequestDenied)
	if why == federation.LoginRequired && !r.Passive { // another user is signed in
		status = saml.StatusUnknownPrincipal
	}
	if err == nil {
		err = message.MakeErrorResponse(saml.StatusResponder, status, string(why))
	}
	if err != nil {
		return federation.Reply{}, err
	}
	return reply(message)
}

func (s *Provider) issuer() saml.Issuer {
	return saml.Issuer{Format: entityFormat, Value: s.Origin + "/saml/metadata"}
}

func (s *Provider) nameID(p *partner.Partner, format, value string) *saml.NameID {
	return &saml.NameID{Format: format, Value: value, NameQualifier: s.issuer().Value, SPNameQualifier: p.EntityID}
}

// Succeed returns a signed assertion in a signed response. It is encrypted too if the partner has a key for that.
func (s *Provider) Succeed(ctx context.Context, p *partner.Partner, r federation.Request, g *federation.Grant, who federation.Identity) (federation.Reply, error) {
	message, err := s.resume(ctx, p, r)
	if err != nil {
		return federation.Reply{}, err
	}
	rules, err := s.Life.Settings.Current(ctx)
	if err != nil {
		return federation.Reply{}, err
	}
	now := message.Now
	message.Assertion = &saml.Assertion{
		ID: "id-" + rand.Text(), IssueInstant: now, Version: "2.0", Issuer: s.issuer(),
		Subject: &saml.Subject{NameID: s.nameID(p, g.NameFormat, g.NameID), SubjectConfirmations: []saml.SubjectConfirmation{{
			Method:                  "urn:oasis:names:tc:SAML:2.0:cm:bearer",
			SubjectConfirmationData: &saml.SubjectConfirmationData{InResponseTo: r.RequestID, NotOnOrAfter: now.Add(assertionLifetime), Recipient: r.ReturnTo},
		}}},
		Conditions: &saml.Conditions{
			NotBefore: now.Add(-skew), NotOnOrAfter: now.Add(assertionLifetime),
			AudienceRestrictions: []saml.AudienceRestriction{{Audience: saml.Audience{Value: p.EntityID}}},
		},
		AuthnStatements: []saml.AuthnStatement{{
			AuthnInstant: who.At, SessionIndex: g.SID, SessionNotOnOrAfter: new(who.At.Add(rules.LimitsOf(who.Level).Total)),
			AuthnContext: saml.AuthnContext{AuthnContextClassRef: &saml.AuthnContextClassRef{Value: cmp.Or(who.Context, class(who.Level))}},
		}},
		AttributeStatements: []saml.AttributeStatement{{Attributes: attributes(s.Claims(who))}},
	}
	return reply(message)
}

func attributes(claims map[string]any) (all []saml.Attribute) {
	for _, name := range slices.Sorted(maps.Keys(claims)) {
		a := saml.Attribute{Name: name, NameFormat: "urn:oasis:names:tc:SAML:2.0:attrname-format:basic"}
		if strings.Contains(name, ":") {
			a.NameFormat = "urn:oasis:names:tc:SAML:2.0:attrname-format:uri"
		}
		values, _ := claims[name].([]string)
		if value, one := claims[name].(string); one {
			values = []string{value}
		}
		for _, value := range values {
			a.Values = append(a.Values, saml.AttributeValue{Type: "xs:string", Value: value})
		}
		all = append(all, a)
	}
	return all
}
