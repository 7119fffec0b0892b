package fetch

import (
	"context"
	"net"
	"net/http"
	"net/url"
	"strings"
)

// underLocalhost reports whether host is a name such as idp.localhost, which
// RFC 6761 reserves for loopback. Browsers know that, but many resolvers do not.
func underLocalhost(host string) bool {
	const suffix = ".localhost"
	return len(host) > len(suffix) && strings.EqualFold(host[len(host)-len(suffix):], suffix)
}

func proxy(r *http.Request) (*url.URL, error) {
	if underLocalhost(r.URL.Hostname()) {
		return nil, nil
	}
	return http.ProxyFromEnvironment(r)
}

// dial tries loopback first for a name under .localhost. It asks the resolver only if nothing
// listens there, as in a container where the name is another container's alias.
func dial(ctx context.Context, network, address string) (net.Conn, error) {
	var dialer net.Dialer
	if host, port, _ := net.SplitHostPort(address); underLocalhost(host) {
		if conn, err := dialer.DialContext(ctx, network, net.JoinHostPort("localhost", port)); err == nil {
			return conn, nil
		}
	}
	return dialer.DialContext(ctx, network, address)
}
