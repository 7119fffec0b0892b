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

// grpcListenerKey is the context key that is set on the requests of a listener which accepts gRPC.
type grpcListenerKey struct{}

// enableGRPC lets a server accept gRPC, with or without TLS. Without TLS the client must start with
// HTTP/2 (prior knowledge), because net/http ignores Upgrade: h2c.
func enableGRPC(base context.Context, server *http.Server) {
	server.BaseContext = func(net.Listener) context.Context { return context.WithValue(base, grpcListenerKey{}, true) }
	server.Protocols = new(http.Protocols)
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetHTTP2(true)
	server.Protocols.SetUnencryptedHTTP2(true)
}

// isGRPC reports whether r is a gRPC call to the reverse proxy. It checks the listener as well as the
// request, so that a forward-auth check can never pass for a call: gRPC refusals have HTTP status 200,
// which a forward-auth proxy takes as "allow".
func isGRPC(r *http.Request) bool {
	if r.ProtoMajor != 2 || r.Method != http.MethodPost {
		return false
	}
	rest, found := strings.CutPrefix(r.Header.Get("Content-Type"), "application/grpc")
	return found && (rest == "" || rest[0] == '+' || rest[0] == ';') && r.Context().Value(grpcListenerKey{}) != nil
}

// relayGRPC proxies a gRPC call, and cancels it when its session or token ends. It watches the
// credential from the start, because a client may stream for a long time before the service responds.
func (x *exchange) relayGRPC() {
	x.metrics.streams.Inc()
	defer x.metrics.streams.Dec()
	middleware.CancelAtEnd(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		x.in = r
		// A cancelled context does not interrupt the transport's read of the body. Closing the body
		// does.
		defer context.AfterFunc(r.Context(), func() { _ = r.Body.Close() })()
		x.relay(x.transport.grpc)
	})).ServeHTTP(&x.client, x.in)
}

func (x *exchange) rewriteGRPC(out *http.Request) {
	makeAbsolute(out)
	if out.Body != nil {
		out.Body = grpcRequestBody{x.in.Body}
	}
}

var errAbandoned = errors.New("the client has broken the call off")

// grpcRequestBody is the client's message stream. Unlike httputil's wrapper, its Close interrupts a
// blocked Read, which is needed when the service ends the call first.
type grpcRequestBody struct{ io.ReadCloser }

func (m grpcRequestBody) Read(p []byte) (int, error) {
	n, err := m.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = errors.Join(errAbandoned, err) // so that the failure is not logged as the service's
	}
	return n, err
}

// grpcResponseBody turns an error in reading the service's response into a gRPC status in the
// trailers, so that the client learns the cause.
type grpcResponseBody struct {
	io.ReadCloser
	response *http.Response
	x        *exchange
}

func (b grpcResponseBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err == nil || errors.Is(err, io.EOF) {
		return n, err
	}
	if _, refused := errors.AsType[*refusedBodyError](err); refused {
		return n, err
	}
	if b.response.Trailer == nil {
		b.response.Trailer = http.Header{}
	}
	setGRPCStatus(b.response.Trailer, *b.x.refusalFor(err))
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

// refuseGRPC sends a refusal as headers alone, which gRPC calls a Trailers-Only response.
func refuseGRPC(w http.ResponseWriter, refusal middleware.Refusal) {
	w.Header().Set("Content-Type", "application/grpc")
	setGRPCStatus(w.Header(), refusal)
	w.WriteHeader(http.StatusOK)
}

func setGRPCStatus(h http.Header, refusal middleware.Refusal) {
	h.Set("Grpc-Status", strconv.Itoa(cmp.Or(grpcStatuses[refusal.Status], grpcInternal)))
	h.Set("Grpc-Message", string(refusal.Code))
}
