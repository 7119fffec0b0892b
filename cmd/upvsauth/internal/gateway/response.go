package gateway

import (
	"context"
	"errors"
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/middleware"
)

// modifyResponse adapts the service's response for the client.
func (x *exchange) modifyResponse(response *http.Response) error {
	x.metrics.countResponse(response.StatusCode, x.start)
	if w := x.client.final(); response.Header["Content-Type"] == nil {
		w.Header()["Content-Type"] = nil // or net/http would sniff a type, and might label an attachment as HTML
	}
	if x.file.RequestID {
		response.Header.Del(requestIDHeader) // the response already has the gateway's ID
	}
	x.varyByCredential(response.Header)
	x.varyByCertificate()
	x.addDefaultCaching(response.Header)
	x.rewriteLocations(response.Header)
	x.switched = response.StatusCode == http.StatusSwitchingProtocols
	switch {
	case x.switched && response.Request.Header["Upgrade"] == nil:
		return errors.New("the service switched protocols without being asked")
	case x.grpc:
		response.Body = grpcResponseBody{response.Body, response, x}
	case x.switched || isStream(response):
		x.endWithCredential(response)
	}
	return nil
}

// varyByCredential replaces the identity headers in Vary with Cookie and Authorization. A cache in
// front of the gateway never sees the identity headers, so it would serve one person's response to
// everyone.
func (x *exchange) varyByCredential(h http.Header) {
	isIdentity := func(name string) bool {
		return hasIdentityPrefix(name) || x.file.Token != nil && x.file.Token.AsAuthorization && strings.EqualFold(name, "Authorization")
	}
	found := false
	for _, line := range h["Vary"] {
		for name := range strings.SplitSeq(line, ",") {
			found = found || isIdentity(strings.TrimSpace(name))
		}
	}
	if !found {
		return
	}
	names := strings.Fields(strings.ReplaceAll(strings.Join(h["Vary"], " "), ",", " "))
	names = slices.DeleteFunc(names, func(name string) bool {
		return hasIdentityPrefix(name) || strings.EqualFold(name, "Cookie") || strings.EqualFold(name, "Authorization")
	})
	h.Set("Vary", strings.Join(append(names, "Cookie", "Authorization"), ", "))
}

// varyByCertificate adds the client certificate's header to Vary (RFC 9440, section 2.4). The library
// does this too, but when a _method in the body is authorized, it does so on a buffered response that
// is thrown away.
func (x *exchange) varyByCertificate() {
	sent := x.in.Header
	if c := x.file.Tokens.Certificates; c != nil && x.identity != nil && sent.Get("Authorization") != "" && sent.Get(c.Header) != "" {
		glue.Vary(x.client.final().Header(), http.CanonicalHeaderKey(c.Header))
	}
}

var streamTypes = []string{"text/event-stream", "application/x-ndjson", "multipart/x-mixed-replace"}

// isStream reports whether the response is an open-ended stream, which must end with its credential. A
// download is allowed to finish.
func isStream(response *http.Response) bool {
	if response.ContentLength >= 0 {
		return false
	}
	kind, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type"))
	return slices.Contains(streamTypes, kind)
}

// endWithCredential closes a stream or a WebSocket when the session or token that opened it ends.
func (x *exchange) endWithCredential(response *http.Response) {
	ctx, cancel := context.WithCancel(x.in.Context())
	x.metrics.streams.Inc()
	x.stop = func() {
		cancel()
		x.metrics.streams.Dec()
	}
	body := response.Body
	go middleware.CancelAtEnd(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		<-r.Context().Done()
		if ctx.Err() == nil {
			_ = body.Close()
		}
	})).ServeHTTP(nil, x.in.Clone(ctx))
}
