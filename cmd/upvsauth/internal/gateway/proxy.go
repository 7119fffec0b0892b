package gateway

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log"
	"maps"
	"mime"
	"net"
	"net/http"
	"net/http/httputil"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
)

// transport carries requests to the service.
type transport = http.Transport

func newTransport(file *config.File) *transport {
	return &transport{
		DialContext: (&net.Dialer{Timeout: 5 * time.Second}).DialContext, TLSClientConfig: &tls.Config{RootCAs: file.Roots},
		TLSHandshakeTimeout: 5 * time.Second, ResponseHeaderTimeout: file.UpstreamTimeout,
		MaxIdleConnsPerHost: 512, IdleConnTimeout: time.Minute, DisableCompression: true,
	}
}

// exchange is one admitted request on its way through the proxy.
type exchange struct {
	*gateway
	in       *http.Request
	header   http.Header // of the answer
	identity *identity   // nil without a principal
	start    time.Time
	switched bool   // to a WebSocket
	stop     func() // ends the watch over a stream
}

// proxy passes an admitted request on.
func (g *gateway) proxy(w http.ResponseWriter, r *http.Request) {
	x := &exchange{gateway: g, in: r, header: w.Header(), start: time.Now()}
	if p, known := authctx.From(r.Context()); known {
		var err error
		if x.identity, err = g.identify(r, &p); err != nil {
			g.cannotSign(w, r, err)
			return
		}
	}
	if limit := g.file.MaxBody; limit > 0 && r.ContentLength != 0 {
		if r.ContentLength > limit {
			x.fail(w, r, &http.MaxBytesError{Limit: limit})
			return
		}
		r.Body = http.MaxBytesReader(w, r.Body, limit)
	}
	uploads := r.ContentLength != 0 && r.ProtoMajor == 1
	if uploads { // or net/http would discard a part of the body as soon as the service answers
		_ = http.NewResponseController(w).EnableFullDuplex()
	}
	defer func() {
		if x.stop != nil {
			x.stop()
		}
	}()
	(&httputil.ReverseProxy{
		Rewrite: x.rewrite, ModifyResponse: x.answered, ErrorHandler: x.fail, Transport: g.transport, BufferPool: buffers, ErrorLog: silent,
	}).ServeHTTP(w, r)
	if uploads && !x.switched {
		finishUpload(w, r)
	}
}

// finishUpload does what net/http leaves undone in full duplex. It reads the little that is
// left of a body, or ends the connection, so that no part of a body is taken for a request.
func finishUpload(w http.ResponseWriter, r *http.Request) {
	if r.ProtoAtLeast(1, 1) && r.Header.Get("Expect") != "" {
		return // here net/http does end it, unless the body was whole before the answer
	}
	_ = http.NewResponseController(w).Flush() // the client may send no more until it has the answer
	if r.Body.Close() != nil {
		panic(http.ErrAbortHandler)
	}
}

// silent gets only the errors of a copy, which end the client's connection too.
var silent = log.New(io.Discard, "", 0)

func (g *gateway) cannotSign(w http.ResponseWriter, r *http.Request, err error) {
	g.logger.Error("upvsauth: the service's token cannot be signed", "cause", err)
	g.show(w, r, &middleware.Refusal{Code: middleware.CodeUnavailable})
}

// rewrite runs after the headers that Connection names have been removed, so a
// client cannot remove ours that way.
func (x *exchange) rewrite(pr *httputil.ProxyRequest) {
	out, file := pr.Out, x.file
	path, query, hasQuery := strings.Cut(x.in.RequestURI, "?")
	out.URL = &url.URL{Scheme: file.Upstream.Scheme, Host: file.Upstream.Host, Opaque: path, RawQuery: query, ForceQuery: hasQuery}
	out.Host, out.Trailer = file.PublicURL.Host, nil

	h := out.Header
	for name := range h {
		if neverArrives(name) {
			delete(h, name)
		}
	}
	if c := file.Tokens.Certificates; c != nil {
		maps.DeleteFunc(h, func(name string, _ []string) bool {
			return spells(name, strings.ToLower(strings.ReplaceAll(c.Header, "_", "-")))
		})
	}
	// Any other protocol, such as h2c, would carry further requests past the guards.
	if upgrade := h["Upgrade"]; upgrade != nil && !strings.EqualFold(upgrade[0], "websocket") {
		delete(h, "Upgrade")
		delete(h, "Connection")
	}
	if h["Cookie"] != nil {
		if h.Set("Cookie", otherCookies(h)); h.Get("Cookie") == "" {
			delete(h, "Cookie")
		}
	}
	forwarded := []string{x.clientChain(), file.PublicURL.Host, file.PublicURL.Scheme}
	h["X-Forwarded-For"], h["X-Forwarded-Host"], h["X-Forwarded-Proto"] = forwarded[0:1:1], forwarded[1:2:2], forwarded[2:]
	if file.Token != nil && file.Token.AsAuthorization {
		if delete(h, "Authorization"); x.identity != nil && x.identity[atToken] != "" {
			h.Set("Authorization", "Bearer "+x.identity[atToken])
		}
	}
	if x.identity != nil {
		x.identity.setOn(h, false)
	}
}

// clientChain returns the client's address, and those of the listed proxies after it.
// What stands before the first address that is not listed may be made up.
func (x *exchange) clientChain() string {
	peer, _, _ := net.SplitHostPort(x.in.RemoteAddr)
	if len(x.file.TrustedProxies) == 0 {
		return peer
	}
	chain := []string{peer}
	claimed := strings.Split(strings.Join(x.in.Header["X-Forwarded-For"], ","), ",")
	for _, text := range slices.Backward(claimed) {
		next, err := netip.ParseAddr(strings.TrimSpace(text))
		if err != nil || !x.trusts(chain[len(chain)-1]) {
			break
		}
		chain = append(chain, next.WithZone("").String())
	}
	slices.Reverse(chain)
	return strings.Join(chain, ", ")
}

func (g *gateway) trusts(ip string) bool {
	address, err := netip.ParseAddr(ip)
	return err == nil && slices.ContainsFunc(g.file.TrustedProxies, func(p netip.Prefix) bool { return p.Contains(address.Unmap()) })
}

var streamTypes = []string{"text/event-stream", "application/x-ndjson", "multipart/x-mixed-replace"}

// answered ties a stream to its credential. A download is left to finish.
func (x *exchange) answered(response *http.Response) error {
	x.metrics.answered(response.StatusCode, x.start)
	if response.Header["Content-Type"] == nil {
		x.header["Content-Type"] = nil // or net/http would guess, and might call an attachment HTML
	}
	if x.switched = response.StatusCode == http.StatusSwitchingProtocols; !x.switched {
		if response.ContentLength >= 0 {
			return nil
		}
		if kind, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type")); !slices.Contains(streamTypes, kind) {
			return nil
		}
	} else if response.Request.Header["Upgrade"] == nil {
		return errors.New("the service switched protocols without being asked")
	}
	ctx, cancel := context.WithCancel(x.in.Context())
	x.metrics.streams.Inc()
	x.stop = func() {
		cancel()
		x.metrics.streams.Dec()
	}
	body := response.Body
	go middleware.CancelAtEnd(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if <-r.Context().Done(); ctx.Err() == nil {
			_ = body.Close()
		}
	})).ServeHTTP(nil, x.in.Clone(ctx))
	return nil
}

func (x *exchange) fail(w http.ResponseWriter, _ *http.Request, err error) {
	r, refusal := x.in, &middleware.Refusal{Code: codeUpstreamFailed, Status: http.StatusBadGateway}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		x.show(w, r, &middleware.Refusal{Code: middleware.CodeTooLarge})
		return
	}
	if refused, ok := errors.AsType[brokenOff](err); ok {
		refused.answer(w)
		return
	}
	if r.Context().Err() != nil || errors.Is(err, errStalled) { // the client has gone, or has stopped sending
		panic(http.ErrAbortHandler)
	}
	// The text of another error may quote what the service sent.
	cause := "its answer is missing or malformed"
	if failed, ok := errors.AsType[*net.OpError](err); ok {
		if cause = failed.Error(); failed.Op == "dial" {
			refusal.Code = middleware.CodeUnavailable // nothing was sent, so a form can be sent again
		}
	} else if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		cause = untrusted.Error()
	} else if os.IsTimeout(err) {
		cause, refusal.Status = "it took longer than limits.upstream_timeout", http.StatusGatewayTimeout
	}
	x.logger.Error("upvsauth: the service failed", "route", r.Pattern, "cause", cause)
	x.metrics.failures.Inc()
	if x.identity == nil {
		x.show(w, r, refusal)
	} else {
		x.writeRefusal(w, r, *refusal)
	}
}

// buffers are small, because an open stream holds one for as long as it lasts.
var buffers = &bufferPool{}

const bufferSize = 16 << 10

type bufferPool struct{ pool sync.Pool }

func (b *bufferPool) Get() []byte {
	if buffer, ok := b.pool.Get().(*[bufferSize]byte); ok {
		return buffer[:]
	}
	return make([]byte, bufferSize)
}

func (b *bufferPool) Put(buffer []byte) { b.pool.Put((*[bufferSize]byte)(buffer)) }
