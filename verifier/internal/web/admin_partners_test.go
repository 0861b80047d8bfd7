package web_test

import (
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/partner"
)

func TestAPartnerIsChangedOnlyAsSeenAndConfirmed(t *testing.T) {
	c := newConsole(t, "")
	admin, p := c.member("admin-1", true, protocol.AAL2), partner.New("wiki", partner.OIDC)
	p.LeaversToken = "their-token"
	first := must(c.Partners.Save(t.Context(), "", p))
	stored := func() *partner.Partner { return must(c.Partners.Named(t.Context(), "wiki")) }
	does := func(action, complaint string, fields ...string) string {
		t.Helper()
		before := stored().Revision
		got := admin.post("/admin/partners/wiki", append([]string{"do", action, "revision", strconv.Itoa(before), "sure", "on"}, fields...)...)
		if changed := stored().Revision != before; changed != (complaint == "") || !strings.Contains(got.body, complaint) || strings.Contains(got.body, p.LeaversToken) {
			t.Errorf("%s %v: changed=%t\n%s", action, fields, changed, got.body)
		}
		return got.body
	}
	for _, action := range []string{"secret", "remove", "restore"} {
		does(action, "Tick the box", "sure", "")
	}
	does("save", "changed by someone else", "revision", "0")
	does("rename", "could not be read")
	admin.post("/admin/partners/new/oidc", "name", "unchecked", "do", "restore", "revision", "0", "sure", "on")
	if _, err := c.Partners.Named(t.Context(), "unchecked"); err == nil {
		t.Error("a partner was made without being saved")
	}

	second := regexp.MustCompile(`kbp_[\w-]+`).FindString(does("secret", ""))
	if now := stored(); now.HasSecret(first) || !now.HasSecret(second) || strings.Contains(admin.get("/admin/partners/wiki").body, second) {
		t.Error("the secret was not replaced, or is shown twice")
	}
	if does("remove", ""); stored().Active() {
		t.Error("not removed")
	}
	if does("restore", ""); !stored().Active() {
		t.Error("not restored")
	}
}

func TestTheConsoleWarnsOfWhatEndsSoon(t *testing.T) {
	c := newConsole(t, "")
	admin, p := c.member("admin-1", true, protocol.AAL2), partner.New("payroll", partner.SAML)
	p.Metadata = `<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="payroll" validUntil="` + time.Now().AddDate(0, 0, 7).Format(time.RFC3339) + `">
		<SPSSODescriptor><AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" Location="https://payroll.example.com/acs" index="0"/>
		</SPSSODescriptor></EntityDescriptor>`
	must(c.Partners.Save(t.Context(), "", p))
	for _, path := range []string{"/admin", "/admin/partners"} {
		if body := admin.get(path).body; !strings.Contains(body, `warn">The metadata of payroll ends on`) {
			t.Errorf("%s:\n%s", path, body)
		}
	}
}
