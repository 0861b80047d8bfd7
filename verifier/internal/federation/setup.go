package federation

import "example.com/keybridge/verifier/internal/partner"

// Setup returns what a partner's administrator must enter on their side, as names and values.
func (s *Service) Setup(p *partner.Partner) [][]string {
	switch p.Kind {
	case partner.OIDC:
		return [][]string{{"Issuer", s.Origin}, {"Client ID", p.Name}}
	case partner.SAML:
		return [][]string{{"Our metadata", s.Origin + "/saml/metadata"}, {"Its entity ID", p.EntityID}}
	case partner.Upstream:
		return [][]string{{"Redirect address", s.Origin + partner.CallbackPath(p.Name)}}
	}
	return [][]string{{"SCIM address", s.Origin + partner.SCIMPath}}
}
