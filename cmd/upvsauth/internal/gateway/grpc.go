package gateway

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"

	"github.com/upvsauth/upvsauth/middleware"
)

// takesCalls is the context key that marks the requests of a listener which takes gRPC.
type takesCalls struct{}

// takeCalls lets a server take gRPC, also without TLS. There a connection must begin
// as HTTP/2, because net/http never acts on Upgrade: h2c.
func takeCalls(base context.Context, server *http.Server) {
	server.BaseContext = func(net.Listener) context.Context { return context.WithValue(base, takesCalls{}, true) }
	server.Protocols = new(http.Protocols)
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetHTTP2(true)
	server.Protocols.SetUnencryptedHTTP2(true)
}

// isCall reports whether r is a gRPC call to the reverse proxy. A forward-auth check
// must never count, whatever it says of itself: a call is refused with the status 200,
// by which a check admits. So the listener decides, and not only the request.
func isCall(r *http.Request) bool {
	if r.ProtoMajor != 2 || r.Method != http.MethodPost {
		return false
	}
	rest, found := strings.CutPrefix(r.Header.Get("Content-Type"), "application/grpc")
	return found && (rest == "" || rest[0] == '+' || rest[0] == ';') && r.Context().Value(takesCalls{}) != nil
}

// relayCall ties a call to its credential from the start, because a client may stream
// for long before the service answers.
func (x *exchange) relayCall() {
	x.metrics.streams.Inc()
	defer x.metrics.streams.Dec()
	middleware.CancelAtEnd(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		x.in = r
		defer context.AfterFunc(r.Context(), func() { _ = r.Body.Close() })() // the transport does not look up from a read
		x.relay(x.transport.calls)
	})).ServeHTTP(&x.client, x.in)
}

func (x *exchange) rewriteCall(out *http.Request) {
	absolute(out)
	if out.Body != nil {
		out.Body = callMessages{x.in.Body}
	}
}

var errAbandoned = errors.New("the client has broken the call off")

// callMessages are the client's. Unlike httputil's body, this one ends a read when it is
// closed, as it must when the service ends a call first.
type callMessages struct{ io.ReadCloser }

func (m callMessages) Read(p []byte) (int, error) {
	n, err := m.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = errors.Join(errAbandoned, err) // or the service might be blamed
	}
	return n, err
}

// callBody ends a broken answer with a status, so that the client learns the cause.
type callBody struct {
	io.ReadCloser
	response *http.Response
	x        *exchange
}

func (b callBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err == nil || errors.Is(err, io.EOF) {
		return n, err
	}
	if _, refused := errors.AsType[*brokenOff](err); refused {
		return n, err
	}
	if b.response.Trailer == nil {
		b.response.Trailer = http.Header{}
	}
	setCallStatus(b.response.Trailer, *b.x.refusalFor(err))
	return n, io.EOF
}

// The status codes of gRPC that we answer with.
const (
	grpcInvalidArgument   = 3
	grpcDeadlineExceeded  = 4
	grpcPermissionDenied  = 7
	grpcResourceExhausted = 8
	grpcUnimplemented     = 12
	grpcInternal          = 13
	grpcUnavailable       = 14
	grpcUnauthenticated   = 16
)

var grpcStatuses = map[int]int{
	http.StatusBadRequest: grpcInvalidArgument, http.StatusUnauthorized: grpcUnauthenticated, http.StatusForbidden: grpcPermissionDenied,
	http.StatusNotFound: grpcUnimplemented, http.StatusMethodNotAllowed: grpcUnimplemented, http.StatusRequestEntityTooLarge: grpcResourceExhausted,
	http.StatusBadGateway: grpcUnavailable, http.StatusServiceUnavailable: grpcUnavailable, http.StatusGatewayTimeout: grpcDeadlineExceeded,
}

// refuseCall answers with headers alone, which gRPC calls Trailers-Only.
func refuseCall(w http.ResponseWriter, refusal middleware.Refusal) {
	w.Header().Set("Content-Type", "application/grpc")
	setCallStatus(w.Header(), refusal)
	w.WriteHeader(http.StatusOK)
}

func setCallStatus(h http.Header, refusal middleware.Refusal) {
	h.Set("Grpc-Status", strconv.Itoa(cmp.Or(grpcStatuses[refusal.Status], grpcInternal)))
	h.Set("Grpc-Message", string(refusal.Code))
}
