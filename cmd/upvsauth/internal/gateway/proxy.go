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

// exchange is one admitted request on its way through the proxy.
type exchange struct {
	*gateway
	in       *http.Request
	body     io.ReadCloser // without the limit, so that a refusal can discard the rest
	client   interimWriter
	identity *identity // nil without a principal
	caching  string    // for an answer without Cache-Control
	start    time.Time
	call     bool   // of gRPC
	switched bool   // to a WebSocket
	stop     func() // ends the watch over a stream
}

// proxy passes an admitted request on.
func (g *gateway) proxy(w http.ResponseWriter, r *http.Request) {
	x := &exchange{gateway: g, in: r, body: r.Body, client: interimWriter{ResponseWriter: w, old: !r.ProtoAtLeast(1, 1)}, start: time.Now(), call: isCall(r)}
	if p, known := authctx.From(r.Context()); known {
		var err error
		if x.identity, err = g.identify(r, &p); err != nil {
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
	if x.call {
		x.relayCall()
		return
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
	x.relay(g.transport)
	if uploads && !x.switched {
		finishUpload(w, r)
	}
}

func (x *exchange) relay(over http.RoundTripper) {
	(&httputil.ReverseProxy{
		Rewrite: x.rewrite, ModifyResponse: x.answered, ErrorHandler: x.fail, Transport: over, BufferPool: buffers, ErrorLog: silent,
	}).ServeHTTP(&x.client, x.in)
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
	g.logger.ErrorContext(r.Context(), "upvsauth: the service's token cannot be signed", "cause", err)
	g.show(w, r, &middleware.Refusal{Code: middleware.CodeUnavailable})
}

// fail answers in place of the service.
func (x *exchange) fail(_ http.ResponseWriter, _ *http.Request, err error) {
	w, r := x.client.final(), withBody(x.in, x.body)
	if refused, ok := errors.AsType[*brokenOff](err); ok {
		refused.answer(w)
	} else if refusal := x.refusalFor(err); x.identity == nil || refusal.Code == middleware.CodeTooLarge {
		x.show(w, r, refusal)
	} else {
		x.writeRefusal(w, r, *refusal)
	}
}

// refusalFor says why an exchange has failed, and logs it if the fault is the service's.
// It aborts the handler if no one is left to tell.
func (x *exchange) refusalFor(err error) *middleware.Refusal {
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return &middleware.Refusal{Code: middleware.CodeTooLarge, Status: http.StatusRequestEntityTooLarge, Cause: err}
	}
	if errors.Is(err, intake.ErrOverloaded) { // the service has not had the whole body
		return &middleware.Refusal{Code: middleware.CodeUnavailable, Cause: intake.ErrOverloaded}
	}
	if ended, ok := errors.AsType[*middleware.Refusal](context.Cause(x.in.Context())); ok { // the credential of a call
		return &middleware.Refusal{Code: ended.Code, Status: cmp.Or(ended.Status, http.StatusUnauthorized)}
	}
	if x.in.Context().Err() != nil || errors.Is(err, errAbandoned) || errors.Is(err, errStalled) { // the client has gone, or has stopped sending
		panic(http.ErrAbortHandler)
	}
	refusal := &middleware.Refusal{Code: codeUpstreamFailed, Status: http.StatusBadGateway}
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
	x.logger.ErrorContext(x.in.Context(), "upvsauth: the service failed", "route", x.in.Pattern, "cause", cause)
	x.metrics.failures.Inc()
	return refusal
}
