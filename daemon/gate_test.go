package daemon

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/protocol"
)

func TestGateRefusesStrangersOnEveryRouteAndLetsThemReadNothing(t *testing.T) {
	key, s := &device{kind: protocol.FIDO}, new(screen)
	b := start(t, s, key)
	withOrigin := func(values ...string) func(*http.Request) {
		return func(r *http.Request) { r.Header["Origin"] = values }
	}
	withHost := func(host string) func(*http.Request) { return func(r *http.Request) { r.Host = host } }
	for name, c := range map[string]struct {
		change func(*http.Request)
		code   protocol.Code
	}{
		"rebound name":     {withHost(fmt.Sprintf("evil.example:%d", b.address.Port())), protocol.CodeHostNotAllowed},
		"host, no port":    {withHost("127.0.0.1"), protocol.CodeHostNotAllowed},
		"host, other port": {withHost("localhost:1"), protocol.CodeHostNotAllowed},
		"no origin":        {withOrigin(), protocol.CodeOriginNotAllowed},
		"empty origin":     {withOrigin(""), protocol.CodeOriginNotAllowed},
		"null origin":      {withOrigin("null"), protocol.CodeOriginNotAllowed},
		"unlisted":         {withOrigin("https://evil.example"), protocol.CodeOriginNotAllowed},
		"listed as prefix": {withOrigin(site + ".evil.example"), protocol.CodeOriginNotAllowed},
		"parent domain":    {withOrigin("https://tax.example.com"), protocol.CodeOriginNotAllowed},
		"other port":       {withOrigin(site + ":8443"), protocol.CodeOriginNotAllowed},
		"plain http":       {withOrigin("http://app.tax.example.com"), protocol.CodeOriginNotAllowed},
		"localhost":        {withOrigin("http://localhost"), protocol.CodeOriginNotAllowed},
		"two origins":      {withOrigin(site, otherSite), protocol.CodeOriginNotAllowed},
	} {
		for _, rt := range append([]route{{path: "/nowhere", method: http.MethodGet}, {path: getPath, method: http.MethodOptions}}, routes()...) {
			r := b.request(rt.method, rt.path, "")
			c.change(r)
			a := b.do(r)
			a.refused(c.code)
			if got := a.header.Get("Access-Control-Allow-Origin"); got != "" {
				t.Errorf("%s may read %s: %q", name, rt.path, got)
			}
		}
	}
	if key.used() > 0 || len(s.messages()) > 0 {
		t.Error("a refused request reached the device or the user")
	}
	b.post(getPath, signIn("")).ok(nil)
}

func TestGateRefusesAnotherOrUnknownOSUser(t *testing.T) {
	for _, lookup := range []error{nil, errors.New("no such socket")} {
		b := prepare(t, new(screen))
		b.sameUser = func(_, _ netip.AddrPort) (bool, error) { return lookup != nil, lookup }
		a := b.serve().get("/v1/status")
		a.refused(protocol.CodePeerNotAllowed)
		if a.header.Get("Access-Control-Allow-Origin") != "" {
			t.Error("a colleague's page may read the answer")
		}
	}
}

func TestListedOriginGetsExactCORSAndNoCookies(t *testing.T) {
	b := start(t, new(screen))
	preflight := b.do(b.request(http.MethodOptions, getPath, ""))
	if preflight.status != http.StatusNoContent || preflight.header.Get("Access-Control-Allow-Methods") != "POST" || preflight.header.Get("Access-Control-Allow-Headers") == "" {
		t.Errorf("preflight: %d %v", preflight.status, preflight.header)
	}
	r := b.request(http.MethodGet, "/v1/status", "")
	r.Host = fmt.Sprintf("localhost:%d", b.address.Port())
	status := b.do(r)
	status.ok(nil)
	for _, a := range []answer{preflight, status, b.post(getPath, "{")} {
		if a.header.Get("Access-Control-Allow-Origin") != site || a.header.Get("Access-Control-Allow-Credentials") != "" || a.header.Get("Set-Cookie") != "" {
			t.Errorf("headers: %v", a.header)
		}
	}
}

func TestBodiesAreJSONOfAtMost64KiB(t *testing.T) {
	b := start(t, new(screen), &device{kind: protocol.FIDO})
	for _, contentType := range []string{"", "text/plain", "application/x-www-form-urlencoded", "text/plain; x=application/json"} {
		r := b.request(http.MethodPost, getPath, signIn(""))
		r.Header.Set("Content-Type", contentType)
		b.do(r).refused(protocol.CodeNotJSON)
	}
	full := signIn("") + strings.Repeat(" ", 64<<10-len(signIn("")))
	b.post(getPath, full).ok(nil)
	b.post(getPath, full+" ").refused(protocol.CodeTooLarge)
	chunked := b.request(http.MethodPost, getPath, "")
	chunked.Body, chunked.ContentLength = io.NopCloser(strings.NewReader(full+" ")), -1
	b.do(chunked).refused(protocol.CodeTooLarge)
}

func TestRawRequestsMeetTheGateWithoutDelay(t *testing.T) {
	b := start(t, new(screen))
	for head, want := range map[string]int{
		"OPTIONS * HTTP/1.1\r\nHost: evil.example": http.StatusForbidden,
		// The announced body never comes.
		"POST " + getPath + " HTTP/1.1\r\nHost: " + b.address.String() + "\r\nOrigin: " + site + "\r\nContent-Type: application/json\r\nContent-Length: 70000": http.StatusRequestEntityTooLarge,
	} {
		conn, err := net.Dial("tcp", b.address.String())
		if err != nil {
			t.Fatal(err)
		}
		_ = conn.SetDeadline(time.Now().Add(5 * time.Second))
		_, _ = io.WriteString(conn, head+"\r\n\r\n")
		resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
		if err != nil || resp.StatusCode != want {
			t.Fatalf("%q: %v %v", head, resp, err)
		}
		_ = resp.Body.Close()
		_ = conn.Close()
	}
}

func TestListChangesApplyAtOnceAndADamagedListAllowsNobody(t *testing.T) {
	b := start(t, new(screen))
	b.list(site, false)
	b.get("/v1/status").refused(protocol.CodeOriginNotAllowed)
	b.list(site, true)
	b.get("/v1/status").ok(nil)
	if err := os.WriteFile(filepath.Join(b.config.Home, "settings.json"), []byte("{"), 0o600); err != nil {
		t.Fatal(err)
	}
	b.get("/v1/status").refused(protocol.CodeInternal)
}

func TestUnknownRoutesAndMethodsAreProblems(t *testing.T) {
	b := start(t, new(screen))
	b.post("/v1/sign", "{}").refused(protocol.CodeNotFound)
	b.get(getPath).refused(protocol.CodeMethodNotAllowed)
}

func TestListenTakesTheNextFreeDefaultPortOnLoopback(t *testing.T) {
	var ports []uint16
	for range 2 {
		d, err := Listen(Config{Home: t.TempDir(), Log: slog.New(slog.DiscardHandler)}, DefaultPort)
		if err != nil {
			t.Fatal(err)
		}
		defer d.listener.Close()
		if d.address.Addr().String() != "127.0.0.1" {
			t.Errorf("bound to %s", d.address)
		}
		ports = append(ports, d.address.Port())
	}
	if ports[0] < 27520 || ports[1] <= ports[0] || ports[1] > 27583 {
		t.Errorf("ports %v", ports)
	}
	if _, err := Listen(Config{}, int(ports[0])); err == nil || !strings.Contains(err.Error(), "--port") {
		t.Errorf("a taken port: %v", err)
	}
}

func TestGateRefusesAPeerThatItCannotName(t *testing.T) {
	b := prepare(t, new(screen))
	b.sameUser = func(_, _ netip.AddrPort) (bool, error) { return true, nil }
	page := b.serve().request(http.MethodGet, "/v1/status", "")
	app := func(p appPeer) *http.Request { return page.WithContext(context.WithValue(t.Context(), appKey{}, p)) }
	for name, r := range map[string]*http.Request{
		"no address":    page,
		"no program":    app(appPeer{}),
		"failed lookup": app(appPeer{program: "/usr/bin/app", err: errors.New("another user")}),
	} {
		if _, err := b.admit(r); protocol.CodeOf(err) != protocol.CodePeerNotAllowed {
			t.Errorf("%s: %v", name, err)
		}
	}
}
