package transport

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// Proxies are the peers whose forwarded headers are believed.
type Proxies []netip.Prefix

// Ranges is a set of addresses.
type Ranges []netip.Prefix

// ParseProxies reads the values of --trusted-proxy.
func ParseProxies(texts []string) (Proxies, error) {
	ranges, err := ParseRanges("--trusted-proxy", texts)
	return Proxies(ranges), err
}

// ParseRanges reads a flag's IP addresses and CIDR ranges.
func ParseRanges(flag string, texts []string) (ranges Ranges, err error) {
	for _, text := range texts {
		prefix, err := netip.ParsePrefix(text)
		if addr, notAddr := netip.ParseAddr(text); notAddr == nil {
			prefix, err = addr.Unmap().Prefix(addr.Unmap().BitLen())
		}
		// Peers are compared unmapped, so a mapped range would match none.
		if err != nil || prefix.Bits() == 0 || prefix.Addr().Is4In6() {
			return nil, wrongCall(fmt.Sprintf("%q does not name a machine or a network.", text),
				"Give "+flag+" an IP address or range, such as 10.0.0.5 or 10.0.0.0/24.")
		}
		ranges = append(ranges, prefix)
	}
	return ranges, nil
}

// Private reports whether a request was hidden from the network: by our TLS,
// by a trusted proxy's, or by coming from this machine.
func (p Proxies) Private(r *http.Request) bool {
	addr := Peer(r)
	// A proxy that appends leaves its caller's claim in front, so all must agree.
	forwarded := strings.Join(r.Header.Values("X-Forwarded-Proto"), ",")
	if forwarded != "" && p.has(addr) {
		return !slices.ContainsFunc(strings.Split(forwarded, ","), func(hop string) bool {
			return !strings.EqualFold(strings.TrimSpace(hop), "https")
		})
	}
	return r.TLS != nil || addr.IsLoopback()
}

// Client returns the address of whoever made a request: the peer's or, behind
// trusted proxies, the last in X-Forwarded-For that is none of theirs. Earlier
// ones are the caller's own claim. It is the zero value if a proxy names none.
func (p Proxies) Client(r *http.Request) netip.Addr {
	addr, hops := Peer(r), strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")
	for len(hops) > 0 && p.has(addr) {
		hop := strings.TrimSpace(hops[len(hops)-1])
		if withPort, err := netip.ParseAddrPort(hop); err == nil {
			hop = withPort.Addr().String()
		}
		addr, _ = netip.ParseAddr(hop)
		addr, hops = addr.Unmap().WithZone(""), hops[:len(hops)-1]
	}
	return addr
}

// Peer returns the address at the other end of a request's connection.
func Peer(r *http.Request) netip.Addr { return peerOf(r.RemoteAddr) }

func peerOf(hostAndPort string) netip.Addr {
	peer, _ := netip.ParseAddrPort(hostAndPort)
	return peer.Addr().Unmap().WithZone("")
}

func (p Proxies) has(addr netip.Addr) bool { return Ranges(p).Has(addr) }

// Has reports whether an address is in a range.
func (r Ranges) Has(addr netip.Addr) bool {
	return slices.ContainsFunc(r, func(prefix netip.Prefix) bool { return prefix.Contains(addr) })
}
