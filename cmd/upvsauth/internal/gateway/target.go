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

// targetAt returns a URL that net/http writes as exactly this target. It would write an
// opaque path that begins with two slashes as a host, and it escapes any other kind of
// path anew. What fits neither way stays opaque, and needsLiteral reports it.
func targetAt(service *url.URL, target string) *url.URL {
	path, query, hasQuery := strings.Cut(target, "?")
	u := &url.URL{Scheme: service.Scheme, Host: service.Host, Opaque: path, RawQuery: query, ForceQuery: hasQuery}
	if needsLiteral(u) {
		u.Path, _ = url.PathUnescape(path) // on an error the next comparison fails
		if u.RawPath = path; u.EscapedPath() == path {
			u.Opaque = ""
		}
	}
	return u
}

func needsLiteral(u *url.URL) bool { return strings.HasPrefix(u.Opaque, "//") }

// absolute is for HTTP/2, where net/http cuts the scheme and the host off again.
func absolute(r *http.Request) {
	if needsLiteral(r.URL) {
		r.URL.Opaque = "//" + r.Host + r.URL.Opaque
	}
}

// padded is for HTTP/1.1. It puts a space before the target, which unpadded takes out.
func padded(r *http.Request) *http.Request {
	r = r.Clone(r.Context())
	r.URL.Opaque = " " + r.URL.Opaque
	return r
}

// writingLiterally makes t send each padded request on a connection of its own.
func writingLiterally(t *http.Transport) *http.Transport {
	dial := t.DialContext
	t.DisableKeepAlives = true
	t.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &unpadded{Conn: conn}, nil
	}
	t.DialTLSContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: connectTimeout}, Config: t.TLSClientConfig}
		conn, err := dialer.DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &unpadded{Conn: conn}, nil
	}
	return t
}

// unpadded drops the first space that is written to it, which follows the method.
type unpadded struct {
	net.Conn
	done bool
}

func (c *unpadded) Write(p []byte) (int, error) {
	if c.done || !bytes.Contains(p, []byte(" ")) {
		return c.Conn.Write(p)
	}
	c.done = true
	n, err := c.Conn.Write(bytes.Replace(p, []byte(" "), nil, 1))
	return n + 1, err
}
