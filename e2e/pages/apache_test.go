//go:build linux

package pages

import (
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/keybridge/internal/rig"
)

const apacheConfig = `ServerName 127.0.0.1:PORT
Listen 127.0.0.1:PORT
PidFile DIR/pid
DefaultRuntimeDir DIR
ErrorLog DIR/log
DocumentRoot DIR
User nobody
Group nogroup
LoadModule mpm_prefork_module MODULES/mod_mpm_prefork.so
LoadModule authn_core_module MODULES/mod_authn_core.so
LoadModule authz_core_module MODULES/mod_authz_core.so
LoadModule authz_user_module MODULES/mod_authz_user.so
LoadModule include_module MODULES/mod_include.so
LoadModule auth_openidc_module MODULES/mod_auth_openidc.so
LoadModule auth_mellon_module MODULES/mod_auth_mellon.so
<Directory DIR>
  Options +Includes
  ForceType text/html
  SetOutputFilter INCLUDES
</Directory>

OIDCProviderMetadataURL ORIGIN/.well-known/openid-configuration
OIDCClientID wiki
OIDCClientSecret SECRET
OIDCRedirectURI http://127.0.0.1:PORT/wiki/callback
OIDCCryptoPassphrase only-for-this-test
OIDCPKCEMethod S256
OIDCScope "openid email"
<Location /wiki>
  AuthType openid-connect
  Require claim assurancelevel:AAL3
</Location>
<Location /wiki/callback>
  Require valid-user
</Location>

MellonLockFile DIR/mellon.lock
<Location /payroll>
  AuthType Mellon
  MellonEnable auth
  MellonSecureCookie On
  MellonCookieSameSite None
  MellonEndpointPath /payroll/mellon
  MellonSPPrivateKeyFile DIR/sp.key
  MellonSPCertFile DIR/sp.pem
  MellonIdPMetadataFile DIR/idp.xml
  MellonAuthnContextClassRef http://idmanagement.gov/ns/assurance/aal/3
  MellonRequire assurancelevel AAL3
  Require valid-user
</Location>
`

func freePort(t *testing.T) string {
	free := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	defer free.Close()
	_, port, _ := net.SplitHostPort(free.Addr().String())
	return port
}

// startApache serves /wiki behind mod_auth_openidc and /payroll behind mod_auth_mellon. It is
// another site than the verifier, which is at localhost.
func (s *site) startApache(port, secret string) {
	t, apache := s.t, rig.Program(s.t, "apache2")
	dir := must(os.MkdirTemp("", "keybridge-apache-"))(t) // where its own user can read
	t.Cleanup(func() { os.RemoveAll(dir) })
	metadata := must(http.Get(s.origin + "/saml/metadata"))(t) //nolint:bodyclose // on the next line
	defer metadata.Body.Close()
	keys := exec.Command(rig.Program(t, "openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "90", "-subj", "/CN=payroll", "-keyout", "sp.key", "-out", "sp.pem")
	keys.Dir = dir
	must(keys.Output())(t)
	for name, content := range map[string]string{
		"conf":    strings.NewReplacer("PORT", port, "DIR", dir, "MODULES", "/usr/lib/apache2/modules", "ORIGIN", s.origin, "SECRET", secret).Replace(apacheConfig),
		"idp.xml": string(must(io.ReadAll(metadata.Body))(t)),
		"wiki":    `<p id="result">wiki <!--#echo var="OIDC_CLAIM_mfatype" --> <!--#echo var="OIDC_CLAIM_email" --></p>`,
		"payroll": `<p id="result">payroll <!--#echo var="MELLON_mfatype" --> <!--#echo var="MELLON_email" --></p>`,
		"bye":     `<p id="result">signed out</p>`,
	} {
		must(0, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644))(t)
	}
	must(0, os.Chmod(dir, 0o755))(t)
	must(0, os.Chmod(filepath.Join(dir, "sp.key"), 0o644))(t)
	cmd := exec.Command(apache, "-f", filepath.Join(dir, "conf"), "-DFOREGROUND")
	cmd.Stderr, cmd.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM} // it signals its whole group
	must(0, cmd.Start())(t)
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_ = cmd.Wait()
		if log, _ := os.ReadFile(filepath.Join(dir, "log")); t.Failed() {
			t.Logf("Apache's log:\n%s\nThe verifier's outbox:\n%s", log, must(s.program.Run(withoutCancel(t), "outbox", "list"))(t))
		}
	})
	eventually(t, "Apache listens", func() bool {
		conn, err := net.Dial("tcp", "127.0.0.1:"+port)
		return err == nil && conn.Close() == nil
	})
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("never: " + what)
		}
	}
}

func TestApacheSignsInWithACardByOIDCAndBySAML(t *testing.T) {
	s, port := newSite(t, "--allow-virtual"), freePort(t)
	app := "http://127.0.0.1:" + port
	s.addBridge()
	s.openInvitation("staff-1")
	s.useDevice("piv")
	s.startApache(port, s.run("partners", "add", "wiki", "--kind", "oidc", "--redirect-uri", app+"/wiki/callback", "--backchannel-logout-uri", app+"/wiki/callback?logout=backchannel"))
	s.run("partners", "add", "payroll", "--kind", "saml", "--metadata-url", app+"/payroll/mellon/metadata")
	withCard := func(path string) {
		t.Helper()
		s.Visit(app + path)
		s.Await("h1", "Sign in")
		s.Fill("#key [name=device]", "piv")
		s.SubmitThrough("#key button", path)
		s.Await("#result", path[1:]+" sc preparer-1@example.com")
	}
	told := func() {
		t.Helper()
		eventually(t, "the partners are told", func() bool { return !strings.Contains(s.run("outbox", "list"), "logout") })
	}

	withCard("/payroll")
	s.Visit(app + "/wiki") // single sign-on
	s.Await("#result", "wiki sc")
	s.Visit(app + "/payroll/mellon/logout?ReturnTo=/bye")
	s.Await("#result", "signed out")
	told()

	withCard("/wiki") // so the back channel ended its session
	s.Visit(app + "/payroll")
	s.Await("#result", "payroll sc")
	s.open("/account")
	s.Submit("#sign-out")
	told()
	s.Visit(app + "/payroll")
	s.Await("h1", "Sign in")
}
