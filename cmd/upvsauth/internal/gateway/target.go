package gateway

import (
	"bytes"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/url"
	"strings"
)

// targetAt returns a URL for which net/http sends exactly this request target. It uses URL.Opaque,
// because net/http may re-escape URL.Path. But net/http writes an Opaque that begins with two slashes
// as a host, so such a path goes into Path if it survives there unchanged. If it does not, it stays in
// Opaque, and needsLiteral reports that a workaround is needed.
func targetAt(service *url.URL, target string) *url.URL {
	path, query, hasQuery := strings.Cut(target, "?")
	u := &url.URL{Scheme: service.Scheme, Host: service.Host, Opaque: path, RawQuery: query, ForceQuery: hasQuery}
	if needsLiteral(u) {
		u.Path, _ = url.PathUnescape(path) // on an error the next comparison fails
		u.RawPath = path
		if u.EscapedPath() == path {
			u.Opaque = ""
		}
	}
	return u
}

func needsLiteral(u *url.URL) bool { return strings.HasPrefix(u.Opaque, "//") }

// makeAbsolute is the workaround for HTTP/2. It puts the host before a target that begins with two
// slashes, and net/http cuts the scheme and the host off again.
func makeAbsolute(r *http.Request) {
	if needsLiteral(r.URL) {
		r.URL.Opaque = "//" + r.Host + r.URL.Opaque
	}
}

// padded is the workaround for HTTP/1.1. It returns a copy of r with a space before the target, so
// that net/http does not see the two slashes. unpaddingConn removes the extra space.
func padded(r *http.Request) *http.Request {
	r = r.Clone(r.Context())
	r.URL.Opaque = " " + r.URL.Opaque
	return r
}

// withUnpadding makes t send each padded request on a new unpaddingConn, which can repair only its
// first request.
func withUnpadding(t *http.Transport) *http.Transport {
	dial := t.DialContext
	t.DisableKeepAlives = true
	t.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &unpaddingConn{Conn: conn}, nil
	}
	t.DialTLSContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: connectTimeout}, Config: t.TLSClientConfig}
		conn, err := dialer.DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &unpaddingConn{Conn: conn}, nil
	}
	return t
}

// unpaddingConn drops the first space that is written to it, which follows the method.
type unpaddingConn struct {
	net.Conn
	done bool
}

func (c *unpaddingConn) Write(p []byte) (int, error) {
	if c.done || !bytes.Contains(p, []byte(" ")) {
		return c.Conn.Write(p)
	}
	c.done = true
	n, err := c.Conn.Write(bytes.Replace(p, []byte(" "), nil, 1))
	return n + 1, err
}
