package partner

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"example.com/keybridge/protocol"
)

func TestAFieldRefusesWhatIsNotItsOwn(t *testing.T) {
	for _, c := range []struct {
		kind              Kind
		field, value, why string
	}{
		{OIDC, "level", "aal3", "one of AAL1"},
		{OIDC, "attribute", "phone", "one of email"},
		{OIDC, "leavers-scim", "https://wiki.example.com/scim?token=1", "no query"},
		{Upstream, "issuer", "https://provider.example/?tenant=1", "no query"},
		{SAML, "redirect-uri", "https://wiki.example.com/callback", "has no redirect-uri"},
		{Upstream, "adopt", "true", "has no adopt"},
	} {
		p := New("wiki", c.kind)
		before := *p
		err := Fields[slices.IndexFunc(Fields, func(f Field) bool { return f.Name == c.field })].Set(p, c.value)
		if protocol.CodeOf(err) != protocol.CodeBadRequest || !strings.Contains(err.Error(), c.why) || strings.Contains(err.Error(), c.value) || !reflect.DeepEqual(*p, before) {
			t.Errorf("%v: %v", c, err)
		}
	}
}
