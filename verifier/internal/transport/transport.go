// Package transport listens for HTTP, and keeps it off the network in the clear.
package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"example.com/keybridge/protocol"
)

const shutdownGrace = 25 * time.Second

// Options says where and how to listen.
type Options struct {
	Address, CertFile, KeyFile string
	Proxies                    Proxies
	Log                        *slog.Logger
	// Metrics marks the listener of --metrics-listen, which carries no secret.
	Metrics bool
}

// Listener is a bound address that is not yet served.
type Listener struct {
	net.Listener
	tls     *tls.Config
	log     *slog.Logger
	proxies Proxies
	most    int // connections
}

func wrongCall(detail, hint string) error {
	return &protocol.Problem{Code: protocol.CodeBadRequest, Detail: detail, Hint: hint}
}

// Listen binds the address. Beyond loopback it demands TLS or a proxy.
func Listen(o Options) (*Listener, error) {
	flag := map[bool]string{false: "--listen", true: "--metrics-listen"}[o.Metrics]
	address, err := net.ResolveTCPAddr("tcp", o.Address)
	switch {
	case err != nil:
		return nil, wrongCall(fmt.Sprintf("%q is not an address to listen on.", o.Address), "Give "+flag+" HOST:PORT, such as 127.0.0.1:8420.")
	case (o.CertFile == "") != (o.KeyFile == ""):
		return nil, wrongCall("TLS needs a certificate and its key.", "Give both --tls-cert and --tls-key.")
	case !address.IP.IsLoopback() && o.CertFile == "" && len(o.Proxies) == 0 && !o.Metrics:
		return nil, wrongCall(fmt.Sprintf("Listening on %q would put API keys on the network unencrypted.", o.Address),
			"Add --tls-cert and --tls-key, or name the proxy that does TLS with --trusted-proxy, or listen on 127.0.0.1.")
	}
	l := &Listener{log: o.Log, proxies: o.Proxies, most: maxConnections}
	if o.CertFile != "" {
		cert := &certificate{certFile: o.CertFile, keyFile: o.KeyFile, log: o.Log}
		if err := cert.refresh(); err != nil {
			return nil, err
		}
		l.tls = &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: cert.get}
	}
	if l.Listener, err = net.ListenTCP("tcp", address); err != nil {
		return nil, fmt.Errorf("%w; choose another address with %s", err, flag)
	}
	return l, nil
}

// URL returns the base URL.
func (l *Listener) URL() string {
	if l.tls != nil {
		return "https://" + l.Addr().String()
	}
	return "http://" + l.Addr().String()
}

// Serve answers until ctx ends, then lets the requests in progress finish.
func (l *Listener) Serve(ctx context.Context, handler http.Handler) error {
	open := &connections{proxies: l.proxies, most: l.most, fromEach: maxConnectionsFromOne, from: map[netip.Addr]int{}}
	server := &http.Server{
		Handler: handler, TLSConfig: l.tls, MaxHeaderBytes: 16 << 10,
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: 15 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute,
		ErrorLog: log.New(&anonymous{log: l.log}, "", 0), ConnState: open.track,
		Protocols: new(http.Protocols),
	}
	// Over HTTP/2 each connection could hold hundreds of unread replies, which no other limit counts.
	server.Protocols.SetHTTP1(true)
	failed := make(chan error, 1)
	go func() {
		if l.tls != nil {
			failed <- server.ServeTLS(l.Listener, "", "")
		} else {
			failed <- server.Serve(l.Listener)
		}
	}()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
	defer cancel()
	if err := server.Shutdown(grace); err != nil {
		return errors.Join(fmt.Errorf("requests were still running at shutdown: %w", err), server.Close())
	}
	return nil
}

var peerAddress = regexp.MustCompile(`(\[[^\]\s]+\]|\d+(\.\d+){3}):\d+`)

// anonymous logs net/http's messages without callers' addresses, which are
// personal data.
type anonymous struct {
	log        *slog.Logger
	handshakes Pace
}

func (a *anonymous) Write(line []byte) (int, error) {
	// Only these are paced, so that a flood of them hides no panic.
	if strings.HasPrefix(string(line), "http: TLS handshake error") && !a.handshakes.Due() {
		return len(line), nil
	}
	a.log.Warn("connection failed", "error", peerAddress.ReplaceAllString(strings.TrimSpace(string(line)), "[address]"))
	return len(line), nil
}
