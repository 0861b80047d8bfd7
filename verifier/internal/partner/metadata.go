package partner

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/crewjam/saml"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/bundle"
	"example.com/keybridge/verifier/internal/pki"
	"example.com/keybridge/verifier/internal/textfile"
	"example.com/keybridge/verifier/internal/transport"
)

const (
	maxMetadata = 256 << 10
	maxDepth    = 24
)

var declaration = regexp.MustCompile(`^\s*<\?xml[^>]*>`)

// CheckXML refuses a document before any library spends memory on it.
func CheckXML(data []byte, limit int) error {
	if len(data) > limit {
		return fmt.Errorf("it is larger than %d KiB", limit>>10)
	}
	tokens, depth, roots := xml.NewDecoder(bytes.NewReader(data)), 0, 0
	for {
		token, err := tokens.Token()
		switch token.(type) {
		case xml.StartElement:
			if depth++; depth == 1 {
				roots++
			}
		case xml.EndElement:
			depth--
		case xml.Directive:
			return errors.New("it has a DOCTYPE")
		}
		switch {
		case depth > maxDepth:
			return errors.New("it is nested too deeply")
		case errors.Is(err, io.EOF) && roots == 1:
			return nil
		case err != nil:
			return errors.New("it is not well-formed XML")
		}
	}
}

// ServiceProvider returns a SAML partner's metadata, less the endpoints that we would not send to.
func (p *Partner) ServiceProvider() (*saml.EntityDescriptor, error) {
	wrong := func(why string) error {
		return badRequest("The metadata cannot be used: "+why+".", "Give the XML that the application publishes about itself, with one EntityDescriptor.")
	}
	// The text has been decoded, so its declaration may name another encoding.
	data := []byte(declaration.ReplaceAllString(p.Metadata, ""))
	if err := CheckXML(data, maxMetadata); err != nil {
		return nil, wrong(err.Error())
	}
	entity := new(saml.EntityDescriptor)
	var group saml.EntitiesDescriptor
	if xml.Unmarshal(data, &group) == nil && len(group.EntityDescriptors) == 1 {
		entity = &group.EntityDescriptors[0]
	} else if xml.Unmarshal(data, entity) != nil {
		return nil, wrong("it is not one entity's SAML metadata")
	}
	if entity.EntityID == "" || text(entity.EntityID) != "" || len(entity.SPSSODescriptors) != 1 {
		return nil, wrong("it does not describe one service provider")
	}
	sp := &entity.SPSSODescriptors[0]
	entity.ValidUntil = earliest(&entity.ValidUntil, group.ValidUntil, sp.ValidUntil)
	sp.AssertionConsumerServices = slices.DeleteFunc(sp.AssertionConsumerServices, func(e saml.IndexedEndpoint) bool {
		return e.Binding != saml.HTTPPostBinding || address(e.Location) != ""
	})
	sp.SingleLogoutServices = slices.DeleteFunc(sp.SingleLogoutServices, func(e saml.Endpoint) bool {
		return address(e.Location) != "" || e.ResponseLocation != "" && address(e.ResponseLocation) != ""
	})
	if len(sp.AssertionConsumerServices) == 0 {
		return nil, wrong("it has no HTTP-POST AssertionConsumerService at an https address")
	}
	if _, err := certificatesOf(sp.KeyDescriptors...); err != nil {
		return nil, wrong("a certificate in it cannot be read")
	}
	if !canEncrypt(sp.KeyDescriptors) {
		return nil, wrong(`a key that is not marked use="signing" must be an RSA X509Certificate of 2048 bits or more, for encryption`)
	}
	return entity, nil
}

// earliest passes over dates that are not set.
func earliest(dates ...*time.Time) (first time.Time) {
	for _, date := range dates {
		if date != nil && !date.IsZero() && (first.IsZero() || date.Before(first)) {
			first = *date
		}
	}
	return first
}

// canEncrypt is false for a key that would be passed over, so that assertions go in the clear, or would fail each sign-in.
func canEncrypt(keys []saml.KeyDescriptor) bool {
	asked, usable := false, false
	for _, key := range keys {
		if key.Use == "signing" {
			continue
		}
		chain, _ := certificatesOf(key)
		if key.Use != "" && key.Use != "encryption" || len(chain) > 0 && !strongRSA(chain[0]) {
			return false
		}
		asked, usable = true, usable || len(chain) > 0
	}
	return usable || !asked
}

func strongRSA(c *x509.Certificate) bool {
	key, ok := c.PublicKey.(*rsa.PublicKey)
	return ok && key.N.BitLen() >= 2048
}

// LogoutAddress returns where a partner can be told of a logout without a browser, or "".
func (p *Partner) LogoutAddress() string {
	if p.Kind != SAML {
		return p.BackchannelURI
	}
	if entity, err := p.ServiceProvider(); err == nil {
		for _, e := range entity.SPSSODescriptors[0].SingleLogoutServices {
			if e.Binding == saml.SOAPBinding {
				return e.Location
			}
		}
	}
	return ""
}

func certificatesOf(keys ...saml.KeyDescriptor) (all []*x509.Certificate, err error) {
	for _, key := range keys {
		for _, c := range key.KeyInfo.X509Data.X509Certificates {
			der, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(c.Data), ""))
			if err != nil {
				return nil, err
			}
			certificate, err := x509.ParseCertificate(der)
			if err != nil {
				return nil, err
			}
			all = append(all, certificate)
		}
	}
	return all, nil
}

// Certificates returns those in a SAML partner's metadata, and its CA's.
func (p *Partner) Certificates() (all []*x509.Certificate) {
	if entity, err := p.ServiceProvider(); err == nil {
		all, _ = certificatesOf(entity.SPSSODescriptors[0].KeyDescriptors...)
	}
	if authorities, err := p.authorities(); err == nil {
		all = append(all, authorities...)
	}
	var distinct []*x509.Certificate
	for _, c := range all {
		if !slices.ContainsFunc(distinct, c.Equal) {
			distinct = append(distinct, c)
		}
	}
	return distinct
}

func (p *Partner) authorities() ([]*x509.Certificate, error) {
	if p.CA == "" {
		return nil, nil
	}
	b, err := bundle.Read([]byte(p.CA))
	if err != nil || !slices.ContainsFunc(b.Certificates, pki.SelfSigned) {
		return nil, badRequest("The ca has no root certificate.", "Give the root and any intermediates, in PEM.")
	}
	return b.Certificates, nil
}

// Vouched is [Partner.ServiceProvider] with only the certificates that hold now. If that
// leaves none for signing or for encryption where there was one, the partner is refused.
func (s *Service) Vouched(ctx context.Context, p *Partner) (*saml.EntityDescriptor, error) {
	entity, err := p.ServiceProvider()
	if err != nil {
		return nil, err
	}
	if !entity.ValidUntil.IsZero() && !s.Now().Before(entity.ValidUntil) {
		return nil, &protocol.Problem{Code: protocol.CodeCertificateExpired, Detail: "The partner's metadata has expired.", Hint: "Load new metadata."}
	}
	sp := &entity.SPSSODescriptors[0]
	all := slices.Clone(sp.KeyDescriptors)
	var why error
	sp.KeyDescriptors = slices.DeleteFunc(sp.KeyDescriptors, func(key saml.KeyDescriptor) bool {
		chain, _ := certificatesOf(key)
		if len(chain) == 0 {
			return true
		}
		refusal := s.judge(ctx, p, chain)
		why = cmp.Or(why, refusal)
		return refusal != nil
	})
	for i := range sp.KeyDescriptors {
		// The library would take a signature by any certificate of the chain.
		data := &sp.KeyDescriptors[i].KeyInfo.X509Data
		data.X509Certificates = data.X509Certificates[:1]
	}
	for _, use := range []string{"signing", "encryption"} {
		serves := func(key saml.KeyDescriptor) bool { return key.Use == use || key.Use == "" }
		if why != nil && slices.ContainsFunc(all, serves) && !slices.ContainsFunc(sp.KeyDescriptors, serves) {
			return nil, why
		}
	}
	return entity, nil
}

// judge checks a certificate's dates and, under a CA, its name, issuer and revocation.
// Without a CA the metadata pins it, and taking it out of there revokes it.
func (s *Service) judge(ctx context.Context, p *Partner, chain []*x509.Certificate) error {
	leaf, now := chain[0], s.Now()
	if now.Before(leaf.NotBefore) || now.After(leaf.NotAfter) {
		return &protocol.Problem{Code: protocol.CodeCertificateExpired, Detail: "The partner's certificate is outside its dates.", Hint: "Load new metadata."}
	}
	authorities, err := p.authorities()
	if err != nil || authorities == nil {
		return err
	}
	want := p.CertificateName
	if entity, err := url.Parse(p.EntityID); want == "" && err == nil {
		want = entity.Hostname()
	}
	if want == "" || leaf.VerifyHostname(want) != nil && leaf.Subject.CommonName != want {
		return &protocol.Problem{Code: protocol.CodeCertificateNotAllowed, Detail: "The partner's certificate has another name.", Hint: "Set certificate-name."}
	}
	roots := slices.DeleteFunc(slices.Clone(authorities), func(c *x509.Certificate) bool { return !pki.SelfSigned(c) })
	paths, err := pki.NewPool(roots, slices.DeleteFunc(authorities, pki.SelfSigned)).Paths(leaf, pki.Options{At: now, Extra: chain[1:]})
	if err == nil {
		_, err = s.Revocation.Check(ctx, paths[0], nil)
	}
	return err
}

func (s *Service) fetchMetadata(ctx context.Context, p *Partner) error {
	unreachable := badRequest("The metadata could not be fetched.", "Check that the address answers with status 200 and no redirect, or give the metadata as a file.")
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, p.MetadataURL, nil)
	if err != nil {
		return unreachable
	}
	client := transport.NewClient(10 * time.Second)
	defer client.CloseIdleConnections()
	response, err := client.Do(request)
	if err != nil {
		return unreachable
	}
	defer response.Body.Close()
	data, err := io.ReadAll(io.LimitReader(response.Body, 2*maxMetadata))
	if err != nil || response.StatusCode != http.StatusOK {
		return unreachable
	}
	if p.Metadata, err = textfile.Decode(data); err != nil {
		return unreachable
	}
	p.FetchedAt = s.Now()
	return nil
}
