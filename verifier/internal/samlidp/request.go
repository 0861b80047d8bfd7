// Package samlidp is the SAML 2.0 identity provider: Web Browser SSO and logout,
// on crewjam/saml. Package federation decides who gets what.
package samlidp

import (
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/crewjam/saml"
	dsig "github.com/russellhaering/goxmldsig"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
)

const (
	maxMessage    = 64 << 10
	maxRelayState = 1024
	maxID         = 256

	persistentFormat = string(saml.PersistentNameIDFormat)
)

func refusal(code protocol.Code, detail string) *protocol.Problem {
	return &protocol.Problem{Code: code, Detail: detail, Hint: "Go back, and tell those who run it."}
}

var (
	errMalformed = refusal("xml_malformed", "The application's SAML message is malformed or too large.")
	errRefused   = refusal("saml_refused", "The application's SAML message is out of date, for another server, or not signed as its metadata says.")
	errRedirect  = refusal("redirect_unregistered", "The application asked to return to an address that is not registered for it.")
	errSignature = refusal(protocol.CodeSignatureInvalid, "The application's SAML message is not signed as its metadata says.")
)

// Provider serves one entity.
type Provider struct{ *federation.Service }

// An exchange is one message. It finds the partner for the library, and keeps why it could not.
type exchange struct {
	*saml.IdentityProvider
	provider *Provider
	ctx      context.Context
	partner  *partner.Partner
	failure  error
}

func (s *Provider) begin(ctx context.Context) (*exchange, error) {
	keys, err := s.Keys.Certified(ctx)
	if err != nil {
		return nil, err
	}
	origin, err := url.Parse(s.Origin + "/")
	if err != nil {
		return nil, err
	}
	published := keys.Published(s.Now())
	e := &exchange{provider: s, ctx: ctx}
	e.IdentityProvider = &saml.IdentityProvider{
		Signer: published[0].Key, Certificate: published[0].Certificate, SignatureMethod: dsig.RSASHA256SignatureMethod,
		MetadataURL: *origin.JoinPath("saml/metadata"), SSOURL: *origin.JoinPath("saml/sso"), LogoutURL: *origin.JoinPath("saml/logout"),
		LogoutBindings: []string{saml.HTTPRedirectBinding, saml.HTTPPostBinding}, RejectSHA1Signatures: true, StrictACSBinding: true,
		NameIDFormats:           []saml.NameIDFormat{saml.PersistentNameIDFormat, saml.TransientNameIDFormat, saml.EmailAddressNameIDFormat},
		ServiceProviderProvider: e, Clock: dsig.NewFakeClockAt(s.Now()),
	}
	for _, key := range published[1:] {
		e.ExtraCertificates = append(e.ExtraCertificates, key.Certificate)
	}
	return e, nil
}

func (e *exchange) GetServiceProvider(_ *http.Request, entityID string) (entity *saml.EntityDescriptor, _ error) {
	if e.partner, e.failure = e.provider.Partners.Find(e.ctx, e.provider.Store, store.PartnerEntity, entityID, partner.SAML); e.failure == nil {
		entity, e.failure = e.provider.Partners.Vouched(e.ctx, e.partner)
	}
	return entity, e.failure
}

// refused audits the library's error in our own words, since its text quotes the message.
func (e *exchange) refused(action store.Action, err error) error {
	why := errRefused
	switch {
	case errors.Is(err, saml.ErrMalformedMessage), errors.Is(err, saml.ErrMissingElement), errors.Is(err, errMalformed):
		why = errMalformed
	case errors.Is(err, saml.ErrUnknownAssertionConsumerService):
		why = errRedirect
	case errors.Is(err, saml.ErrInvalidSignature):
		why = errSignature
	}
	return e.provider.Refused(e.ctx, action, e.partner, cmp.Or(e.failure, error(why)))
}

// Metadata returns ours, with the next certificate while one awaits its turn.
func (s *Provider) Metadata(ctx context.Context) ([]byte, error) {
	e, err := s.begin(ctx)
	if err != nil {
		return nil, err
	}
	entity := e.Metadata()
	// Many applications load it once from a file, so it lasts as long as its certificates.
	entity.ValidUntil, entity.CacheDuration = e.Certificate.NotAfter, 24*time.Hour
	for _, c := range e.ExtraCertificates {
		entity.ValidUntil = slices.MaxFunc([]time.Time{entity.ValidUntil, c.NotAfter}, time.Time.Compare)
	}
	// The key only signs. Decrypting with it too would offer an oracle.
	idp := &entity.IDPSSODescriptors[0]
	idp.KeyDescriptors = slices.DeleteFunc(idp.KeyDescriptors, func(key saml.KeyDescriptor) bool { return key.Use != "signing" })
	return xml.MarshalIndent(entity, "", "  ")
}

// Read checks an AuthnRequest. After an error the browser must stay here.
func (s *Provider) Read(ctx context.Context, from *http.Request) (r federation.Request, err error) {
	e, err := s.begin(ctx)
	if err != nil {
		return r, err
	}
	message, err := saml.NewIdpAuthnRequest(e.IdentityProvider, from)
	if err != nil || partner.CheckXML(message.RequestBuffer, maxMessage) != nil || len(message.RelayState) > maxRelayState {
		return r, e.refused(store.SAMLSignIn, errMalformed)
	}
	if err = message.Validate(); err == nil && len(message.Request.ID) > maxID {
		err = errMalformed
	}
	if err != nil {
		return r, e.refused(store.SAMLSignIn, err)
	}
	asked := message.Request
	r = federation.Request{
		Kind: partner.SAML, PartnerID: e.partner.ID, At: s.Now(), ReturnTo: message.ACSEndpoint.Location, State: []byte(message.RelayState),
		Passive: asked.IsPassive != nil && *asked.IsPassive, Terms: federation.Terms{RequestID: asked.ID, NameFormat: persistentFormat},
	}
	if asked.ForceAuthn != nil && *asked.ForceAuthn {
		r.Since = r.At
	}
	readContext(&r, asked.RequestedAuthnContext)
	readSubject(&r, asked)
	return r, nil
}

func readSubject(r *federation.Request, asked saml.AuthnRequest) {
	if asked.NameIDPolicy != nil && asked.NameIDPolicy.Format != nil {
		switch format := *asked.NameIDPolicy.Format; format {
		case federation.EmailFormat, federation.TransientFormat:
			r.NameFormat = format
		case "", persistentFormat, string(saml.UnspecifiedNameIDFormat):
		default:
			r.Failure = federation.NameFormatUnmet
		}
	}
	if asked.Subject != nil {
		if name := asked.Subject.NameID; name == nil || name.Value == "" || len(name.Value) > maxID {
			r.Failure = federation.Invalid
		} else {
			r.Subject = name.Value
		}
	}
}

// readContext applies the comparisons of SAML core, section 3.3.2.2.1.
func readContext(r *federation.Request, asked *saml.RequestedAuthnContext) {
	if asked == nil {
		return
	}
	// With a blank name, a request by declaration and not by class fails too.
	r.Ask(append([]string{""}, asked.AuthnContextClassRefs...))
	levels := []protocol.AAL{protocol.AAL1, protocol.AAL2, protocol.AAL3}
	var accepts []federation.Context
	for _, c := range r.Accepts {
		at := slices.Index(levels, c.Level)
		switch asked.Comparison {
		case "", "exact":
			accepts = append(accepts, c)
		case "minimum":
			accepts = append(accepts, federation.Context{Level: c.Level, Card: c.Card})
		case "better":
			for _, level := range levels[at+1:] {
				accepts = append(accepts, federation.Context{Level: level})
			}
		case "maximum":
			for _, level := range levels[:at+1] {
				accepts = append(accepts, federation.Context{Name: class(level), Level: level})
			}
		}
	}
	if r.Accepts = accepts; accepts == nil {
		r.Failure = federation.LevelUnmet
	}
}

func class(level protocol.AAL) string { return federation.ClassPrefix + string(level[len(level)-1]) }
