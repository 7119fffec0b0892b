// Package fetch downloads the documents that trust rests on (key sets and
// metadata), within limits of size and time.
package fetch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"time"
)

// Timeout bounds one download, its body included.
const Timeout = 5 * time.Second

// Loopback reports whether host, without a port, names this machine.
func Loopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || underLocalhost(host) || err == nil && addr.IsLoopback()
}

// SecureURL parses an https URL, or an http one on loopback. Its error is a phrase to put after a
// field's name, such as "is missing". It never repeats the URL, which may hold a secret.
func SecureURL(raw string) (*url.URL, error) { return ParseURL(raw, false) }

// ParseURL is [SecureURL], but with allowHTTP it takes http anywhere.
func ParseURL(raw string, allowHTTP bool) (*url.URL, error) {
	u, err := url.Parse(raw)
	switch {
	case raw == "":
		return nil, errors.New("is missing")
	case err != nil || u.Hostname() == "":
		return nil, errors.New("is not an absolute URL")
	case u.User != nil || strings.Contains(raw, "#"):
		return nil, errors.New("must have no user name, password or fragment")
	case u.Scheme != "https" && (u.Scheme != "http" || !allowHTTP && !Loopback(u.Hostname())):
		return nil, errors.New("must be https, or http on loopback")
	}
	return u, nil
}

// Client downloads documents. It is safe for concurrent use.
type Client struct {
	client http.Client
	own    *http.Transport // nil if the user gave the transport
}

// NewTransport returns the transport for a user who gives none.
func NewTransport() *http.Transport {
	return &http.Transport{Proxy: proxy, DialContext: dial, MaxResponseHeaderBytes: 64 << 10}
}

// NewClient builds on base, which may be nil. It follows redirects only within
// the origin that it was sent to, and only if base's own check agrees.
func NewClient(base *http.Client) *Client {
	c := &Client{}
	if base != nil {
		c.client = *base
	} else {
		c.own = NewTransport()
		c.own.DisableKeepAlives = true
		c.client.Transport = c.own
	}
	theirs := c.client.CheckRedirect
	c.client.CheckRedirect = func(next *http.Request, via []*http.Request) error {
		switch {
		case !sameOrigin(next.URL, via[0].URL):
			return errors.New("it redirects to another origin")
		case len(via) > 3:
			return errors.New("it redirects more than 3 times")
		case theirs != nil:
			return theirs(next, via)
		}
		return nil
	}
	return c
}

// sameOrigin follows RFC 6454, section 4. Case is folded in ASCII only, because
// other letters that fold together can name different hosts.
func sameOrigin(a, b *url.URL) bool {
	port := func(u *url.URL) string {
		return cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])
	}
	host := func(u *url.URL) string {
		return strings.Map(func(r rune) rune {
			if 'A' <= r && r <= 'Z' {
				return r - 'A' + 'a'
			}
			return r
		}, u.Hostname())
	}
	return a.Scheme == b.Scheme && host(a) == host(b) && port(a) == port(b)
}

// Close abandons the connections that are still being made.
func (c *Client) Close() {
	if c.own != nil {
		c.own.CloseIdleConnections()
	}
}

// Get returns the body of a 200 response of at most limit bytes.
func (c *Client) Get(ctx context.Context, u *url.URL, limit int) ([]byte, error) {
	body, err := c.get(ctx, u, limit)
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err // its text would repeat the query
	}
	if err != nil {
		return nil, fmt.Errorf("GET %s://%s%s: %w", u.Scheme, u.Host, u.EscapedPath(), err)
	}
	return body, nil
}

func (c *Client) get(ctx context.Context, u *url.URL, limit int) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, u.String(), nil)
	if err != nil {
		return nil, err
	}
	req.Close = true // downloads are minutes apart, so no connection is worth keeping
	resp, err := c.client.Do(req)
	if err != nil {
		// net/http goes on with the dial and the TLS handshake after a request has timed out, and
		// only this call stops them.
		if ctx.Err() != nil || os.IsTimeout(err) {
			c.client.CloseIdleConnections()
		}
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	if resp.StatusCode != http.StatusOK {
		return nil, StatusError(resp)
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, int64(limit)+1))
	if len(body) > limit {
		return nil, fmt.Errorf("the document is larger than %d KiB", limit>>10)
	}
	return body, err
}
