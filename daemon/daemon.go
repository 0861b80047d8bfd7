// Package daemon is the bridge's local API. A request passes the gate
// (gate.go), has its options checked (options.go, paired.go), and runs as the
// one ceremony (ceremony.go) that builds the signed message and prompts the user.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/appsocket"
	"example.com/keybridge/internal/dialog"
	"example.com/keybridge/internal/peer"
	"example.com/keybridge/protocol"
)

// DefaultPort tells [Listen] to take the first free port of 27520-27583.
const DefaultPort = -1

// Config is what a bridge is made of.
type Config struct {
	// Home is the folder of the settings, which are read at each request.
	Home    string
	Version string
	Devices *devices.Set
	Dialog  dialog.Dialog
	// Virtual labels everything that the bridge says as simulated.
	Virtual bool
	Log     *slog.Logger
}

// A Daemon is a bridge that holds its port.
type Daemon struct {
	config   Config
	listener net.Listener
	address  netip.AddrPort
	sameUser func(local, remote netip.AddrPort) (bool, error)
	now      func() time.Time
	patience time.Duration
	// apps is nil while appsErr keeps the socket from being opened.
	apps     net.Listener
	appsErr  error
	withdraw func()

	turn      turn
	afterword afterword
	refusals  refusals
	streams   streams
	quotas    quotas
	lobby     lobby
}

// Listen binds a port of 127.0.0.1, the only address that a bridge can have, and
// the socket for desktop apps.
// Port 0 is any free one.
func Listen(config Config, port int) (*Daemon, error) {
	first, last := port, port
	if port == DefaultPort {
		first, last = protocol.FirstPort, protocol.LastPort
	}
	var err error
	for p := first; p <= last; p++ {
		var l net.Listener
		if l, err = exclusive.Listen(context.Background(), "tcp4", fmt.Sprintf("127.0.0.1:%d", p)); err == nil {
			address, err := netip.ParseAddrPort(l.Addr().String())
			d := &Daemon{config: config, listener: l, address: address, sameUser: peer.SameUser, now: time.Now, patience: slowClient}
			// A failure takes out only desktop apps.
			if d.apps, d.withdraw, d.appsErr = appsocket.Open(config.Home, d.URL()); d.appsErr != nil {
				config.Log.Warn("desktop programs cannot reach this bridge", "error", d.appsErr)
			}
			return d, err
		}
	}
	return nil, fmt.Errorf("%w: stop the program that holds the port, or choose another with --port", err)
}

// awaitSocket keeps trying a socket that would not open, as on a full disk. It
// reports whether there is one to serve.
func (d *Daemon) awaitSocket(ctx context.Context) bool {
	for d.appsErr != nil && !errors.Is(d.appsErr, appsocket.ErrTaken) {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(recheck):
			d.apps, d.withdraw, d.appsErr = appsocket.Open(d.config.Home, d.URL())
		}
	}
	return d.appsErr == nil
}

type connKey struct{}

// notePeer asks who an app is at once, while its process ID is still its own.
func notePeer(ctx context.Context, conn net.Conn) context.Context {
	ctx = context.WithValue(ctx, connKey{}, conn)
	if _, isPage := conn.(*net.TCPConn); isPage {
		return ctx
	}
	program, err := peer.Program(conn)
	return context.WithValue(ctx, appKey{}, appPeer{program, err})
}

// URL returns the bridge's base address.
func (d *Daemon) URL() string { return "http://" + d.address.String() }

// Serve answers requests until ctx ends, which also ends an open ceremony.
func (d *Daemon) Serve(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	server := &http.Server{
		Handler:     http.HandlerFunc(d.serveHTTP),
		BaseContext: func(net.Listener) context.Context { return ctx },
		ConnContext: notePeer,
		ConnState:   d.lobby.track,
		ErrorLog:    slog.NewLogLogger(d.config.Log.Handler(), slog.LevelError),
		// Each reply sets its own write deadline, since a ceremony takes minutes.
		ReadHeaderTimeout:            d.patience / 2,
		ReadTimeout:                  d.patience,
		IdleTimeout:                  time.Minute,
		MaxHeaderBytes:               16 << 10,
		DisableGeneralOptionsHandler: true, // "OPTIONS *" must meet the gate too
	}
	var apps sync.WaitGroup
	defer apps.Wait()
	defer stop()
	defer d.afterword.replace(nil)
	failed := make(chan error, 2)
	go func() { failed <- server.Serve(d.listener) }()
	apps.Go(func() {
		if d.awaitSocket(ctx) {
			defer d.withdraw()
			failed <- server.Serve(d.apps)
		}
	})
	select {
	case err := <-failed:
		return errors.Join(err, server.Close())
	case <-ctx.Done():
	}
	// The grace lets a ceremony reset its card or flush its TPM handles.
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 3*time.Second)
	defer cancel()
	if err := server.Shutdown(grace); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return server.Close()
}
