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

// transport carries requests to the service over HTTP/1.1.
type transport struct {
	pool    atomic.Pointer[http.Transport] // replaced when the service announces a shorter keep-alive
	literal *http.Transport                // for a target that net/http cannot write
	calls   *http.Transport                // for gRPC, over HTTP/2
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
	t := &transport{literal: writingLiterally(build()), calls: build()}
	t.pool.Store(build())
	t.calls.ResponseHeaderTimeout = 0 // a stream has no headers until its first message, and a call has its own deadline
	t.calls.Protocols = new(http.Protocols)
	t.calls.Protocols.SetHTTP2(true)
	t.calls.Protocols.SetUnencryptedHTTP2(true)
	return t
}

// CloseIdleConnections must wait for the last request. net/http pools the connection of an
// answer without a body before it hands the answer over, and closing it then loses the answer.
func (t *transport) CloseIdleConnections() {
	t.pool.Load().CloseIdleConnections()
	t.calls.CloseIdleConnections()
}

func (t *transport) RoundTrip(r *http.Request) (*http.Response, error) {
	if needsLiteral(r.URL) {
		return t.literal.RoundTrip(padded(r))
	}
	if r.Body == nil && r.Method != http.MethodGet {
		neverTwice(r.Header)
	}
	response, err := t.pool.Load().RoundTrip(r)
	if err == nil {
		for _, line := range response.Header["Keep-Alive"] {
			t.heed(line)
		}
	}
	return response, err
}

// neverTwice hides the headers for which net/http would send a POST again. A client can
// set them whether or not the service knows them. They still arrive, in lower case.
func neverTwice(h http.Header) {
	for _, name := range [...]string{"Idempotency-Key", "X-Idempotency-Key"} {
		if values := h[name]; values != nil {
			delete(h, name)
			h[strings.ToLower(name)] = values
		}
	}
}

// heed gives idle connections up well before the timeout of a Keep-Alive header. A request
// that crossed the service's close would be lost, and we could not tell whether it had run.
func (t *transport) heed(keepAlive string) {
	for parameter := range strings.SplitSeq(keepAlive, ",") {
		name, value, _ := strings.Cut(parameter, "=")
		if !strings.EqualFold(strings.TrimSpace(name), "timeout") {
			continue
		}
		if seconds, err := strconv.ParseUint(strings.Trim(value, "\" \t"), 10, 32); err == nil {
			announced := time.Duration(seconds) * time.Second
			t.idleAtMost(max(announced-time.Second, announced/2, time.Nanosecond)) // zero would mean no limit
		}
	}
}

func (t *transport) idleAtMost(limit time.Duration) {
	for old := t.pool.Load(); limit < old.IdleConnTimeout; old = t.pool.Load() {
		next := old.Clone()
		next.IdleConnTimeout, next.DisableKeepAlives = limit, limit < time.Millisecond
		t.pool.CompareAndSwap(old, next) // the service closes what is left in the old one
	}
}
