package gateway

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
)

const connectTimeout = 5 * time.Second

// transport carries requests to the service: gRPC over HTTP/2, and all others over HTTP/1.1.
type transport struct {
	pool    atomic.Pointer[http.Transport] // replaced when the service announces a shorter keep-alive
	literal *http.Transport                // for a target that net/http cannot write unchanged; see targetAt
	grpc    *http.Transport                // for gRPC, over HTTP/2
}

func newTransport(file *config.File) *transport {
	dialer := &net.Dialer{Timeout: connectTimeout}
	dial := dialer.DialContext
	if file.UpstreamSocket != "" {
		dial = func(ctx context.Context, _, _ string) (net.Conn, error) {
			return dialer.DialContext(ctx, "unix", file.UpstreamSocket)
		}
	}
	build := func() *http.Transport {
		return &http.Transport{
			DialContext: dial, TLSClientConfig: &tls.Config{RootCAs: file.Roots},
			TLSHandshakeTimeout: connectTimeout, ResponseHeaderTimeout: file.UpstreamTimeout,
			MaxIdleConnsPerHost: 512, IdleConnTimeout: file.UpstreamKeepAlive, DisableCompression: true,
		}
	}
	t := &transport{literal: withUnpadding(build()), grpc: build()}
	t.pool.Store(build())
	// A gRPC stream has no headers until its first message, and a call has its own deadline.
	t.grpc.ResponseHeaderTimeout = 0
	t.grpc.Protocols = new(http.Protocols)
	t.grpc.Protocols.SetHTTP2(true)
	t.grpc.Protocols.SetUnencryptedHTTP2(true)
	return t
}

// CloseIdleConnections must not be called until the last request has ended. For a response without a
// body, net/http returns the connection to the pool before it delivers the response, and closing the
// connection then loses the response.
func (t *transport) CloseIdleConnections() {
	t.pool.Load().CloseIdleConnections()
	t.grpc.CloseIdleConnections()
}

func (t *transport) RoundTrip(r *http.Request) (*http.Response, error) {
	if needsLiteral(r.URL) {
		return t.literal.RoundTrip(padded(r))
	}
	if r.Body == nil && r.Method != http.MethodGet {
		preventRetry(r.Header)
	}
	response, err := t.pool.Load().RoundTrip(r)
	if err == nil {
		for _, line := range response.Header["Keep-Alive"] {
			t.applyKeepAlive(line)
		}
	}
	return response, err
}

// preventRetry hides the idempotency headers from net/http, which would otherwise retry a POST that
// has one. A client can set them even if the service does not support them. The service still gets
// them, with their names in lower case.
func preventRetry(h http.Header) {
	for _, name := range [...]string{"Idempotency-Key", "X-Idempotency-Key"} {
		if values := h[name]; values != nil {
			delete(h, name)
			h[strings.ToLower(name)] = values
		}
	}
}

// applyKeepAlive lowers our idle timeout below the timeout in the service's Keep-Alive header. A
// request sent just as the service closes the connection would be lost, and we could not tell whether
// it had run.
func (t *transport) applyKeepAlive(keepAlive string) {
	for parameter := range strings.SplitSeq(keepAlive, ",") {
		name, value, _ := strings.Cut(parameter, "=")
		if !strings.EqualFold(strings.TrimSpace(name), "timeout") {
			continue
		}
		if seconds, err := strconv.ParseUint(strings.Trim(value, "\" \t"), 10, 32); err == nil {
			announced := time.Duration(seconds) * time.Second
			t.capIdleTimeout(max(announced-time.Second, announced/2, time.Nanosecond)) // zero would mean no limit
		}
	}
}

// capIdleTimeout replaces the pool with one whose idle timeout is limit, unless the current timeout is
// as short already.
func (t *transport) capIdleTimeout(limit time.Duration) {
	for old := t.pool.Load(); limit < old.IdleConnTimeout; old = t.pool.Load() {
		next := old.Clone()
		next.IdleConnTimeout = limit
		next.DisableKeepAlives = limit < time.Millisecond
		t.pool.CompareAndSwap(old, next) // the service closes the idle connections of the old pool
	}
}
