package transport

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// issue writes a new self-signed pair, and returns a client that trusts it alone.
func issue(t *testing.T, o Options) *http.Client {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	ok(t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	ok(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	ok(t, err)
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})
	ok(t, os.WriteFile(o.CertFile, append([]byte("\uFEFF"), certPEM...), 0o600))
	ok(t, os.WriteFile(o.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(certPEM)
	return &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}}
}

func fetch(client *http.Client, url string) string {
	response, err := client.Get(url)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return string(body)
}

func TestRenewedCertificateIsServedAndABrokenOneIsNot(t *testing.T) {
	dir := t.TempDir()
	log, err := os.Create(filepath.Join(dir, "log"))
	ok(t, err)
	defer log.Close()
	o := Options{Address: "127.0.0.1:0", CertFile: filepath.Join(dir, "cert"), KeyFile: filepath.Join(dir, "key"), Log: slog.New(slog.NewTextHandler(log, nil))}
	if _, err := Listen(o); err == nil {
		t.Fatal("listening without a certificate")
	}
	first := issue(t, o)
	l, err := Listen(o)
	ok(t, err)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	done := make(chan error, 1)
	go func() {
		done <- l.Serve(ctx, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "served") }))
	}()
	expect := func(client *http.Client, want string) {
		t.Helper()
		if got := fetch(client, l.URL()); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	expect(first, "served")
	expect(&http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS11}}}, "protocol version")
	second := issue(t, o)
	expect(second, "served")
	expect(first, "certificate")
	ok(t, os.WriteFile(o.KeyFile, []byte("half a key"), 0o600))
	expect(second, "served")

	stop()
	ok(t, <-done)
	logged, err := os.ReadFile(log.Name())
	ok(t, err)
	if text := string(logged); !strings.Contains(text, "keeping the previous") || !strings.Contains(text, "handshake") || strings.Contains(text, "127.0.0.1") {
		t.Errorf("log: %s", text)
	}
}

func TestShutdownLetsARequestFinish(t *testing.T) {
	l, err := Listen(Options{Address: "127.0.0.1:0", Log: slog.Default()})
	ok(t, err)
	ctx, stop := context.WithCancel(t.Context())
	got := make(chan string, 1)
	go func() { got <- fetch(http.DefaultClient, l.URL()) }()
	finished := make(chan struct{})
	ok(t, l.Serve(ctx, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		stop()
		time.Sleep(100 * time.Millisecond)
		_, _ = io.WriteString(w, "served")
		close(finished)
	})))
	select {
	case <-finished:
	default:
		t.Error("Serve returned before the request ended")
	}
	if body := <-got; body != "served" {
		t.Errorf("got %q", body)
	}
}

func TestForwardedHeaderIsBelievedFromTheProxyAlone(t *testing.T) {
	proxies, err := ParseProxies([]string{"192.0.2.1", "2001:db8::/64", "127.0.0.2"})
	ok(t, err)
	for _, c := range []struct {
		peer, forwarded string
		tls, want       bool
	}{
		{"192.0.2.1:1", "https", false, true},
		{"[::ffff:192.0.2.1]:1", "HTTPS", false, true},
		{"[2001:db8::5]:1", "https, https", false, true},
		{"192.0.2.1:1", "", false, false},
		{"192.0.2.1:1", "https, http", false, false},
		{"192.0.2.1:1", "http", true, false},
		{"127.0.0.2:1", "http", false, false},
		{"192.0.2.2:1", "https", false, false},
		{"192.0.2.2:1", "http", true, true},
		{"127.0.0.1:1", "", false, true},
	} {
		r := &http.Request{RemoteAddr: c.peer, Header: http.Header{"X-Forwarded-Proto": {c.forwarded}}}
		if c.tls {
			r.TLS = new(tls.ConnectionState)
		}
		if got := proxies.Private(r); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

// serving answers "served" until the test ends.
func serving(t *testing.T, o Options, changes ...func(*Listener)) *Listener {
	o.Address, o.Log = "127.0.0.1:0", cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	l, err := Listen(o)
	ok(t, err)
	for _, change := range changes {
		change(l)
	}
	done := make(chan error, 1)
	go func() {
		done <- l.Serve(t.Context(), http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "served") }))
	}()
	t.Cleanup(func() { ok(t, <-done) })
	return l
}

func TestAConnectionCarriesOneRequestAtATime(t *testing.T) {
	o := Options{CertFile: filepath.Join(t.TempDir(), "cert"), KeyFile: filepath.Join(t.TempDir(), "key")}
	client := issue(t, o)
	client.Transport.(*http.Transport).ForceAttemptHTTP2 = true
	response, err := client.Get(serving(t, o).URL())
	ok(t, err)
	defer response.Body.Close()
	if response.ProtoMajor != 1 {
		t.Errorf("served %s", response.Proto)
	}
}

func TestFailedHandshakesCannotFillTheLog(t *testing.T) {
	var log strings.Builder
	o := Options{CertFile: filepath.Join(t.TempDir(), "cert"), KeyFile: filepath.Join(t.TempDir(), "key"), Log: slog.New(slog.NewTextHandler(&log, nil))}
	issue(t, o)
	t.Run("serving", func(t *testing.T) {
		address := serving(t, o).Addr().String()
		for range 3 {
			conn, err := net.Dial("tcp", address)
			ok(t, err)
			_, err = io.WriteString(conn, "not TLS")
			ok(t, err)
			_, _ = io.Copy(io.Discard, conn) // the server logs before it closes
			conn.Close()
		}
	})
	if strings.Count(log.String(), "handshake error") != 1 {
		t.Errorf("log: %s", &log)
	}
}

func TestLongHeadersAreRefused(t *testing.T) {
	url := serving(t, Options{}).URL()
	for size, want := range map[int]string{15 << 10: "served", 24 << 10: "431"} {
		if got := fetch(http.DefaultClient, url+"/?"+strings.Repeat("a", size)); !strings.HasPrefix(got, want) {
			t.Errorf("%d bytes: %.100s", size, got)
		}
	}
}

func TestAConnectionPastTheLimitIsClosed(t *testing.T) {
	url := serving(t, Options{}, func(l *Listener) { l.most = 1 }).URL()
	kept := &http.Client{Transport: new(http.Transport)}
	for _, client := range []*http.Client{kept, {Transport: new(http.Transport)}} {
		if got := fetch(client, url); (got == "served") != (client == kept) {
			t.Errorf("got %q", got)
		}
	}
}
