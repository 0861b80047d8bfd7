package cli

import (
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/server"
	"example.com/keybridge/verifier/internal/store"
)

func partnerMetadata(c *x509.Certificate) string {
	return `<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="urn:payroll" validUntil="2001-01-01T00:00:00Z"><SPSSODescriptor>
		<KeyDescriptor use="signing"><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>` + base64.StdEncoding.EncodeToString(c.Raw) + `</X509Certificate></X509Data></KeyInfo></KeyDescriptor>
		<AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" Location="https://payroll.example.com/acs"/></SPSSODescriptor></EntityDescriptor>`
}

func TestPartnersAreLookedAfterByCommand(t *testing.T) {
	dir := t.TempDir()
	s, err := server.Data{Dir: dir}.Open(t.Context(), server.SystemClock)
	ok(t, err)
	defer s.Store.Close()
	partners := func(t *testing.T, code int, complaint string, args ...string) string {
		t.Helper()
		return strings.Join(strings.Fields(run(t, code, complaint, append([]string{"partners", "--data", dir}, args...)...)), " ")
	}
	shows := func(t *testing.T, out string, wants ...string) {
		t.Helper()
		for _, want := range wants {
			if !strings.Contains(out, want) {
				t.Errorf("want %q in %s", want, out)
			}
		}
	}
	stored := func(t *testing.T, name string) *partner.Partner {
		p, err := s.Partners.Named(t.Context(), name)
		ok(t, err)
		return p
	}

	t.Run("a client", func(t *testing.T) {
		partners(t, exitRefused, "partners list", "secret", "wiki")
		first := partners(t, 0, "", "add", "wiki", "--kind", "oidc", "--level", "AAL2", "--contact", "desk")
		partners(t, 0, "", "set", "wiki", "--organisation", "firm", "--contact", "")
		if p := stored(t, "wiki"); p.Level != "AAL2" || p.Contacts != nil || !p.HasSecret(first) {
			t.Errorf("set changed more or less than it was given: %+v", p)
		}
		second := partners(t, 0, "", "secret", "wiki")
		if p := stored(t, "wiki"); p.HasSecret(first) || !p.HasSecret(second) {
			t.Error("the secret was not replaced")
		}
		partners(t, 0, "", "remove", "wiki")
		shows(t, partners(t, 0, "", "list"), "wiki oidc firm removed; purged on 2")
		if partners(t, 0, "", "restore", "wiki"); !stored(t, "wiki").Active() {
			t.Error("not restored")
		}
	})
	t.Run("a provider", func(t *testing.T) {
		add := []string{"add", "agency", "--kind", "upstream", "--issuer", "https://provider.example", "--client-id", "us", "--level", "AAL2", "--create-users", "--client-secret", "-"}
		partners(t, exitWrongCall, "held no value", add...)
		cmd := command(t, append([]string{"partners", "--data", dir}, add...)...)
		cmd.Stdin = strings.NewReader("their-secret\n")
		if out, err := cmd.CombinedOutput(); err != nil || stored(t, "agency").ClientSecret != "their-secret" {
			t.Fatalf("%v: %s", err, out)
		}
		shows(t, partners(t, 0, "", "show", "agency"), "ORIGIN/upstream/agency/callback", "client-secret (set)", "create-users true")
		partners(t, exitWrongCall, "no secret of ours", "secret", "agency")

		user, err := s.Users.Create(t.Context(), store.Client{}, protocol.UserRequest{Username: "staff-1"})
		ok(t, err)
		for i, args := range [][]string{{"link", "agency", "staff-1", "s-1"}, {"unlink", "agency", "staff-1"}} {
			partners(t, 0, "", args...)
			if link, err := s.Partners.LinkByName(t.Context(), s.Store, stored(t, "agency"), "s-1"); (link.UserID == user.ID) != (i == 0) {
				t.Errorf("after %s: %+v, %v", args[0], link, err)
			}
		}
	})
	t.Run("a file replaces linked metadata", func(t *testing.T) {
		host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			fmt.Fprint(w, partnerMetadata(testca.Root(t, "Linked").Certificate))
		}))
		defer host.Close()
		file := filepath.Join(t.TempDir(), "payroll.xml")
		ok(t, os.WriteFile(file, []byte(partnerMetadata(testca.Root(t, "Filed").Certificate)), 0o600))
		partners(t, 0, "", "add", "payroll", "--kind", "saml", "--metadata-url", host.URL)
		partners(t, 0, "", "set", "payroll", "--metadata", file)
		shows(t, partners(t, 0, "", "show", "payroll"), "ORIGIN/saml/metadata", "urn:payroll", " bytes)", "CN=Filed")
		shows(t, partners(t, 0, "Warning: The metadata of payroll ends on 2001-01-01", "list"), "payroll saml active")
	})
}
