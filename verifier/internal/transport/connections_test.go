package transport

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"testing"
)

type stubConn struct {
	net.Conn
	peer   string
	closed bool
}

func (c *stubConn) Close() error         { c.closed = true; return nil }
func (c *stubConn) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.ParseIP(c.peer), Port: 1} }

func TestConnectionsAreBoundedInAllAndForEachCaller(t *testing.T) {
	c := &connections{proxies: Proxies{netip.MustParsePrefix("192.0.2.9/32")}, most: 4, fromEach: 1, from: map[netip.Addr]int{}}
	for _, step := range []struct {
		peer    string
		refused bool
	}{{"192.0.2.1", false}, {"192.0.2.1", true}, {"192.0.2.9", false}, {"192.0.2.9", false}, {"192.0.2.2", false}, {"192.0.2.3", true}} {
		conn := &stubConn{peer: step.peer}
		if c.track(conn, http.StateNew); conn.closed != step.refused {
			t.Errorf("%+v", step)
		} else if conn.closed {
			c.track(conn, http.StateClosed)
		}
	}
	if len(c.from) != 3 {
		t.Error(c.from)
	}
}

func TestAHandfulOfAddressesCannotTakeEveryConnection(t *testing.T) {
	c := &connections{most: maxConnections, fromEach: maxConnectionsFromOne, from: map[netip.Addr]int{}}
	admits := func(peer string) bool {
		conn := &stubConn{peer: peer}
		if c.track(conn, http.StateNew); conn.closed {
			c.track(conn, http.StateClosed)
		}
		return !conn.closed
	}
	for host := range 100 {
		for range maxConnectionsFromOne {
			admits(fmt.Sprint("192.0.2.", host))
		}
	}
	if !admits("198.51.100.1") {
		t.Errorf("100 addresses hold all %d", c.open)
	}
}
