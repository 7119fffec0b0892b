package gateway

import (
	"context"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"regexp"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/header"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

const requestIDHeader = "X-Request-Id"

// validRequestID matches the request IDs that proxies generate. HAProxy's have colons, and Amazon's
// have = and ;.
var validRequestID = regexp.MustCompile(`^[\w.:;=+/|@#-]{1,128}$`)

// withRequestID gives r and its response a request ID. Only a trusted proxy may supply the ID, so that
// no client can inject text into the logs, or pass its requests off as another's.
func (g *gateway) withRequestID(w http.ResponseWriter, r *http.Request) *http.Request {
	if !g.file.RequestID {
		return r
	}
	peer, _, _ := net.SplitHostPort(r.RemoteAddr)
	id := r.Header.Get(requestIDHeader)
	if len(r.Header[requestIDHeader]) != 1 || !g.trusts(peer) || !validRequestID.MatchString(id) {
		id = uuid.NewString()
	}
	w.Header().Set(requestIDHeader, id)
	return r.WithContext(glue.WithRequestID(r.Context(), id))
}

// setRequestID puts r's ID, if it has one, in place of every spelling of the header.
func setRequestID(h http.Header, r *http.Request) {
	if id := glue.RequestID(r.Context()); id != "" {
		maps.DeleteFunc(h, func(name string, _ []string) bool { return header.Spells(name, "x-request-id") })
		h.Set(requestIDHeader, id)
	}
}

// requestIDLogHandler adds the request ID to each log line about a request.
type requestIDLogHandler struct{ slog.Handler }

func (h requestIDLogHandler) Handle(ctx context.Context, line slog.Record) error {
	if id := glue.RequestID(ctx); id != "" {
		line.AddAttrs(slog.String("request_id", id))
	}
	return h.Handler.Handle(ctx, line)
}
