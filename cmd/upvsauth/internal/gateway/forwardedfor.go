package gateway

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// clientChain returns the X-Forwarded-For for the service: the client's address, then those of the
// trusted proxies. The client is the rightmost address that is not in trusted_proxies. Anything to its
// left may be forged, and is dropped.
func (g *gateway) clientChain(r *http.Request) string {
	peer, _, _ := net.SplitHostPort(r.RemoteAddr)
	if len(g.file.TrustedProxies) == 0 {
		return peer
	}
	chain := []string{peer}
	claimed := strings.Split(strings.Join(r.Header["X-Forwarded-For"], ","), ",")
	for _, text := range slices.Backward(claimed) {
		text = strings.TrimSpace(text)
		if text == "" { // a list may have empty elements
			continue
		}
		next, err := forwardedAddress(text)
		if err != nil || !g.trusts(chain[len(chain)-1]) {
			break
		}
		chain = append(chain, next.WithZone("").String())
	}
	slices.Reverse(chain)
	return strings.Join(chain, ", ")
}

// clientAddress returns the client's IP address, which is the key for per-client rate limits.
func (g *gateway) clientAddress(r *http.Request) netip.Addr {
	client, _, _ := strings.Cut(g.clientChain(r), ",")
	address, _ := netip.ParseAddr(client)
	return address
}

// forwardedAddress parses one element of X-Forwarded-For. It drops the port that Azure's Application
// Gateway and IIS add, and the brackets around an IPv6 address.
func forwardedAddress(text string) (netip.Addr, error) {
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		return withPort.Addr(), nil
	}
	if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		text = text[1 : len(text)-1]
	}
	return netip.ParseAddr(text)
}

func (g *gateway) trusts(ip string) bool {
	address, err := netip.ParseAddr(ip)
	return err == nil && slices.ContainsFunc(g.file.TrustedProxies, func(p netip.Prefix) bool { return p.Contains(address.Unmap().WithZone("")) })
}
