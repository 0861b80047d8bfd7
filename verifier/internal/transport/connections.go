package transport

import (
	"net"
	"net/http"
	"net/netip"
	"sync"
)

const (
	maxConnections        = 8192
	maxConnectionsFromOne = 2048
	// The last quarter is for callers that have no more than a few, so that a handful cannot shut out the rest.
	few = 16
)

// Subscriber returns what stands for one caller: an IPv4 address, or the /64 that IPv6 gives to each.
func Subscriber(address netip.Addr) netip.Addr {
	if address.Is6() {
		return netip.PrefixFrom(address, 64).Masked().Addr()
	}
	return address
}

// connections closes each new one beyond the limits. A proxy, and this machine, speak for many callers.
type connections struct {
	proxies        Proxies
	most, fromEach int

	mu   sync.Mutex
	open int
	from map[netip.Addr]int
}

func (c *connections) track(conn net.Conn, state http.ConnState) {
	if state == http.StateActive || state == http.StateIdle {
		return
	}
	address := peerOf(conn.RemoteAddr().String())
	peer, change := Subscriber(address), -1
	if state == http.StateNew {
		change = 1
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.open += change
	if c.from[peer] += change; c.from[peer] == 0 {
		delete(c.from, peer)
	}
	share := c.fromEach
	if c.open > c.most-c.most/4 {
		share = min(share, few)
	}
	if change > 0 && (c.open > c.most || c.from[peer] > share && !c.proxies.has(address) && !address.IsLoopback()) {
		_ = conn.Close() // the server then reports it closed
	}
}
