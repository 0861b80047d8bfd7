package samlidp

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"encoding/xml"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/beevik/etree"
	"github.com/crewjam/saml"
	dsig "github.com/russellhaering/goxmldsig"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/outbox"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
)

var errReplayed = refusal(protocol.CodeReplayed, "The application's request to sign out has been used.")

// Logout takes a partner's signed LogoutRequest, ends the sessions that it names, and answers it.
func (s *Provider) Logout(ctx context.Context, from *http.Request) (none federation.Reply, err error) {
	e, err := s.begin(ctx)
	if err != nil {
		return none, err
	}
	message, err := saml.NewIdpLogoutRequest(e.IdentityProvider, from)
	if err != nil || partner.CheckXML(message.RequestBuffer, maxMessage) != nil || len(message.RelayState) > maxRelayState {
		return none, e.refused(store.SAMLLogout, errMalformed)
	}
	if err := message.Validate(); err != nil || message.Request.NameID == nil {
		return none, e.refused(store.SAMLLogout, err)
	}
	// One with no SessionIndex would otherwise end later sessions too.
	err = s.Store.Write(ctx, func(tx *store.Tx) error {
		return s.Slips.Put(ctx, tx, "saml-logout", e.partner.ID+message.Request.ID, true, s.Now().Add(10*time.Minute))
	})
	if errors.Is(err, store.ErrExists) {
		err = errReplayed
	}
	if err != nil {
		return none, s.Refused(ctx, store.SAMLLogout, e.partner, err)
	}
	grants, err := s.named(ctx, e.partner, message.Request)
	if err != nil {
		return none, err
	}
	whole, err := s.SignOutOf(ctx, store.SAMLLogout, e.partner, grants)
	if err != nil {
		return none, err
	}
	response := message.MakeLogoutResponse(saml.StatusSuccess)
	if !whole {
		response.Status.StatusCode.StatusCode = &saml.StatusCode{Value: saml.StatusPartialLogout}
	}
	if message.SLOEndpoint.Binding == saml.HTTPRedirectBinding {
		redirect := headersOnly{}
		err := message.WriteLogoutResponse(redirect, response)
		return federation.Reply{URL: redirect.Header().Get("Location")}, err
	}
	signed, err := e.sign(response.Element(), func(signature *etree.Element) *etree.Element {
		response.Signature = signature
		return response.Element()
	})
	return posted(response.Destination, base64.StdEncoding.EncodeToString(signed), message.RelayState), err
}

// named returns the partner's own grants that a request names.
func (s *Provider) named(ctx context.Context, p *partner.Partner, r saml.LogoutRequest) (grants []*federation.Grant, err error) {
	name, indexes := r.NameID.Value, r.AllSessionIndexes()
	var rows []store.Grant
	for _, index := range indexes {
		found, failed := s.Store.GrantsOfSID(ctx, p.ID, index.Value)
		rows, err = append(rows, found...), errors.Join(err, failed)
	}
	if len(indexes) == 0 {
		rows, err = s.allNamed(ctx, p, name)
	}
	grants, err = s.Open(rows, err)
	return slices.DeleteFunc(grants, func(g *federation.Grant) bool { return g.PartnerID != p.ID || g.NameID != name }), err
}

// allNamed tries a name as each of the formats.
func (s *Provider) allNamed(ctx context.Context, p *partner.Partner, name string) ([]store.Grant, error) {
	rows, err := s.Store.GrantsOfSID(ctx, p.ID, name)
	users, _ := s.Life.Users.Search(ctx, protocol.UserRequest{Email: name}) // most names are no address
	for _, user := range append(users, protocol.User{ID: name}) {
		found, failed := s.Store.GrantsOfUser(ctx, user.ID)
		rows, err = append(rows, found...), errors.Join(err, failed)
	}
	return rows, err
}

// headersOnly takes the address out of the library's redirect.
type headersOnly http.Header

func (h headersOnly) Header() http.Header       { return http.Header(h) }
func (headersOnly) Write(p []byte) (int, error) { return len(p), nil }
func (headersOnly) WriteHeader(int)             {}

// sign signs a message. place puts the signature where the schema wants it, which is not at the end.
func (e *exchange) sign(message *etree.Element, place func(signature *etree.Element) *etree.Element) ([]byte, error) {
	signer, err := dsig.NewSigningContext(e.Signer, [][]byte{e.Certificate.Raw})
	if err != nil {
		return nil, err
	}
	signer.Canonicalizer = dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("")
	signature, err := signer.ConstructSignature(message, true)
	if err != nil {
		return nil, err
	}
	document := etree.NewDocument()
	document.SetRoot(place(signature))
	return document.WriteToBytes()
}

// SendLogout is the courier of [federation.SAMLLogoutChannel], which is the SOAP binding.
func (s *Provider) SendLogout(ctx context.Context, post outbox.Post, partnerID string, body []byte) error {
	var notice federation.Logout
	p, err := s.Addressee(ctx, partnerID)
	if err == nil {
		err = json.Unmarshal(body, &notice)
	}
	if err != nil {
		return err
	} else if p.LogoutAddress() == "" {
		return outbox.ErrUnwanted
	}
	e, err := s.begin(ctx)
	if err != nil {
		return err
	}
	request := &saml.LogoutRequest{
		ID: "id-" + rand.Text(), Version: "2.0", IssueInstant: s.Now(), Destination: p.LogoutAddress(), Issuer: new(s.issuer()),
		NameID: s.nameID(p, notice.NameFormat, notice.NameID), SessionIndex: &saml.SessionIndex{Value: notice.SID},
	}
	signed, err := e.sign(request.Element(), func(signature *etree.Element) *etree.Element { request.Signature = signature; return request.Element() })
	if err != nil {
		return err
	}
	answer, err := post(ctx, outbox.Request{
		Method: http.MethodPost, URL: request.Destination, MediaType: "text/xml; charset=utf-8", Header: map[string]string{"SOAPAction": `"http://www.oasis-open.org/committees/security"`},
		Body: slices.Concat([]byte(`<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>`), signed, []byte(`</s:Body></s:Envelope>`)),
	})
	if err != nil {
		return err
	}
	return confirmed(answer)
}

// confirmed takes any status, since the session there may well have ended already.
func confirmed(answer []byte) error {
	var envelope struct {
		Status struct {
			Value string `xml:",attr"`
		} `xml:"Body>LogoutResponse>Status>StatusCode"`
	}
	if partner.CheckXML(answer, maxMessage) != nil || xml.NewDecoder(bytes.NewReader(answer)).Decode(&envelope) != nil || envelope.Status.Value == "" {
		return outbox.Failure("the answer is no SAML LogoutResponse")
	}
	return nil
}
