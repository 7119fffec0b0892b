package gateway

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"os"
	"time"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/common/intake"
	"github.com/upvsauth/upvsauth/middleware"
)

// exchange is one authorized request and its response on their way through the reverse proxy.
type exchange struct {
	*gateway
	in       *http.Request
	body     io.ReadCloser // the body without the size limit, so that a refusal can discard the rest
	client   interimWriter
	identity *identity // nil without a principal
	caching  string    // the Cache-Control for a response that has none
	start    time.Time
	grpc     bool   // a gRPC call
	switched bool   // the connection has become a WebSocket
	stop     func() // stops watching a stream's credential; nil if there is no stream
}

// proxy passes an authorized request to the service.
func (g *gateway) proxy(w http.ResponseWriter, r *http.Request) {
	x := &exchange{gateway: g, in: r, body: r.Body, client: interimWriter{ResponseWriter: w, http10: !r.ProtoAtLeast(1, 1)}, start: time.Now(), grpc: isGRPC(r)}
	if p, known := authctx.From(r.Context()); known {
		var err error
		x.identity, err = g.identityOf(r, &p)
		if err != nil {
			g.cannotSign(w, r, err)
			return
		}
		x.caching = g.defaultCaching(&p)
	}
	if limit := g.file.MaxBody; limit > 0 && r.ContentLength != 0 {
		if r.ContentLength > limit {
			x.fail(w, r, &http.MaxBytesError{Limit: limit})
			return
		}
		r.Body = http.MaxBytesReader(w, r.Body, limit)
	}
	if x.grpc {
		x.relayGRPC()
		return
	}
	uploads := r.ContentLength != 0 && r.ProtoMajor == 1
	// Without full duplex, net/http would discard part of the body as soon as the service responds.
	if uploads {
		_ = http.NewResponseController(w).EnableFullDuplex()
	}
	defer func() {
		if x.stop != nil {
			x.stop()
		}
	}()
	x.relay(g.transport)
	if uploads && !x.switched {
		finishUpload(w, r)
	}
}

func (x *exchange) relay(over http.RoundTripper) {
	(&httputil.ReverseProxy{
		Rewrite: x.rewrite, ModifyResponse: x.modifyResponse, ErrorHandler: x.fail, Transport: over, BufferPool: buffers, ErrorLog: silent,
	}).ServeHTTP(&x.client, x.in)
}

// finishUpload does the cleanup that net/http skips in full duplex. It drains a small remainder of the
// request body, or else aborts the connection, so that no part of a body is parsed as the next request
// (request smuggling).
func finishUpload(w http.ResponseWriter, r *http.Request) {
	if r.ProtoAtLeast(1, 1) && r.Header.Get("Expect") != "" {
		// With Expect, net/http closes the connection itself, unless the whole body was read before
		// the response.
		return
	}
	_ = http.NewResponseController(w).Flush() // the client may send no more until it has the answer
	if r.Body.Close() != nil {
		panic(http.ErrAbortHandler)
	}
}

// silent discards httputil's log. That gets only errors in copying a response, which abort the
// client's connection anyway.
var silent = log.New(io.Discard, "", 0)

func (g *gateway) cannotSign(w http.ResponseWriter, r *http.Request, err error) {
	g.logger.ErrorContext(r.Context(), "upvsauth: the service's token cannot be signed", "cause", err)
	g.sendRefusal(w, r, &middleware.Refusal{Code: middleware.CodeUnavailable})
}

// fail is the reverse proxy's ErrorHandler. It sends a refusal in place of the service's response.
func (x *exchange) fail(_ http.ResponseWriter, _ *http.Request, err error) {
	w := x.client.final()
	r := withBody(x.in, x.body)
	if refused, ok := errors.AsType[*refusedBodyError](err); ok {
		refused.respond(w)
	} else if refusal := x.refusalFor(err); x.identity == nil || refusal.Code == middleware.CodeTooLarge {
		x.sendRefusal(w, r, refusal)
	} else {
		x.writeRefusal(w, r, *refusal)
	}
}

// refusalFor returns the refusal for a failed exchange, and logs the failure if it is the service's.
// If the client has gone, it aborts the handler with a panic.
func (x *exchange) refusalFor(err error) *middleware.Refusal {
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return &middleware.Refusal{Code: middleware.CodeTooLarge, Status: http.StatusRequestEntityTooLarge, Cause: err}
	}
	if errors.Is(err, intake.ErrOverloaded) { // the service has not had the whole body
		return &middleware.Refusal{Code: middleware.CodeUnavailable, Cause: intake.ErrOverloaded}
	}
	if ended, ok := errors.AsType[*middleware.Refusal](context.Cause(x.in.Context())); ok { // the session or token of a gRPC call has ended
		return &middleware.Refusal{Code: ended.Code, Status: cmp.Or(ended.Status, http.StatusUnauthorized)}
	}
	if x.in.Context().Err() != nil || errors.Is(err, errAbandoned) || errors.Is(err, errStalled) { // the client has gone, or has stopped sending
		panic(http.ErrAbortHandler)
	}
	refusal := &middleware.Refusal{Code: codeUpstreamFailed, Status: http.StatusBadGateway}
	// Only known kinds of error are logged with their text. Any other may quote what the service sent.
	cause := "its answer is missing or malformed"
	if failed, ok := errors.AsType[*net.OpError](err); ok {
		cause = failed.Error()
		if failed.Op == "dial" {
			refusal.Code = middleware.CodeUnavailable // nothing was sent, so a form can be sent again
		}
	} else if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		cause = untrusted.Error()
	} else if os.IsTimeout(err) {
		cause = "it took longer than limits.upstream_timeout"
		refusal.Status = http.StatusGatewayTimeout
	}
	x.logger.ErrorContext(x.in.Context(), "upvsauth: the service failed", "route", x.in.Pattern, "cause", cause)
	x.metrics.failures.Inc()
	return refusal
}
