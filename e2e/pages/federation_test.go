//go:build linux

package pages

import (
	"bufio"
	"context"
	"os"
	"strings"
	"testing"

	"example.com/keybridge/internal/rig"
)

func withoutCancel(t *testing.T) context.Context { return context.WithoutCancel(t.Context()) }

func TestOpenIDClientStepsUpAndLogsOut(t *testing.T) {
	s, port := newSite(t, "--allow-virtual"), freePort(t)
	app := "http://127.0.0.1:" + port
	s.addBridge()
	s.addPasswordUser("staff-1")
	node := rig.Node(t, "openid-client.mjs", port, s.origin, "shop")
	node.Env = append(os.Environ(), "SECRET="+s.run("partners", "add", "shop", "--kind", "oidc", "--redirect-uri", app+"/callback", "--post-logout-uri", app+"/bye"))
	node.Stderr = os.Stderr
	ready := must(node.StdoutPipe())(t)
	must(0, node.Start())(t)
	t.Cleanup(func() { _ = node.Wait() })
	must(bufio.NewReader(ready).ReadString('\n'))(t)

	s.run("partners", "add", "agency", "--kind", "upstream", "--issuer", app, "--client-id", "us", "--level", "AAL2", "--organisation", "Example Agency")
	s.Visit(app + "/login")
	s.Submit("#upstreams button")
	s.Await("#flash", "did not answer as it should")
	s.Audit("federation-signin")
	s.Fill("#password [name=username]", "staff-1")
	s.Fill("#password [name=password]", longPassword)
	s.SubmitThrough("#password button", "/callback")
	s.Await("#result", "signed in: AAL1 000 preparer-1@example.com")
	s.Visit(app + "/login?acr_values=AAL3")
	s.Await("#result", "failed: unmet_authentication_requirements")

	s.open("/enrol")
	s.Follow(s.run("users", "invite", "staff-1"))
	s.useDevice("piv")
	s.Visit(app + "/login?acr_values=AAL3&max_age=600")
	s.Fill("#key [name=device]", "piv")
	s.SubmitThrough("#key button", "/callback")
	s.Await("#result", "signed in: AAL3 sc")
	s.Visit(app + "/refresh")
	s.Await("#result", "refreshed: active=true")

	s.Visit(app + "/login?prompt=consent")
	s.Audit("federation-confirm")
	s.SubmitThrough("#confirm button", "/callback")
	s.Await("#result", "signed in: AAL3")
	s.open("/oidc/logout")
	s.Audit("federation-signout")
	s.Visit(app + "/logout")
	s.Await("#result", "signed out")
	s.Visit(app + "/refresh")
	s.Await("#result", "failed: invalid_grant")
	s.Visit(app + "/login?prompt=none")
	s.Await("#result", "failed: login_required")
}

func TestTheConsoleKeepsThePartnerDirectory(t *testing.T) {
	s := newConsole(t)
	s.enterConsole()
	s.open("/admin/partners")
	s.Submit("#add-oidc")
	for name, value := range map[string]string{
		"name": "wiki", "organisation": "<b>Example</b>", "contact": "help@example.com", "redirect-uri": "https://wiki.example.com/*", "leavers-soo": "http://127.0.0.1:" + freePort(t),
	} {
		s.Fill("[name="+name+"]", value)
	}
	s.Submit("#partner button")
	s.Await("#refusal", "no value for redirect-uri")
	s.Fill("[name=redirect-uri]", "https://wiki.example.com/a\nhttps://wiki.example.com/b")
	s.Submit("#partner button")
	s.Await("#setup", "kbp_")
	s.Audit("console-partner")
	if shown := s.run("partners", "show", "wiki"); !strings.Contains(shown, "wiki.example.com/b") || !strings.Contains(shown, "<b>Example</b>") || strings.Contains(shown, "kbp_") {
		t.Error(shown)
	}

	s.open("/admin/partners/new/directory")
	s.Fill("[name=name]", "people")
	s.Submit("#partner button")
	s.Await("#refusal", "takes a sign-in at AAL3")

	s.run("users", "add", "leaver-1")
	s.run("users", "suspend", "leaver-1")
	s.open("/admin/partners")
	s.Await("#undelivered", "leaver")
	s.Audit("console-partners")
	s.open("/admin/partners/wiki")
	s.Click("[name=sure]")
	s.Submit("[value=remove]")
	s.Await("#setup", "removed")
}
