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

// answered adapts the service's answer to the client.
func (x *exchange) answered(response *http.Response) error {
	x.metrics.answered(response.StatusCode, x.start)
	if w := x.client.final(); response.Header["Content-Type"] == nil {
		w.Header()["Content-Type"] = nil // or net/http would guess, and might call an attachment HTML
	}
	if x.file.RequestID {
		response.Header.Del(requestIDHeader) // the answer has ours already
	}
	x.varyByCredential(response.Header)
	x.varyByCertificate()
	x.addDefaultCaching(response.Header)
	x.moveLocations(response.Header)
	x.switched = response.StatusCode == http.StatusSwitchingProtocols
	switch {
	case x.switched && response.Request.Header["Upgrade"] == nil:
		return errors.New("the service switched protocols without being asked")
	case x.call:
		response.Body = callBody{response.Body, response, x}
	case x.switched || isStream(response):
		x.endWithCredential(response)
	}
	return nil
}

// varyByCredential replaces the names in Vary that only the service sees. A cache never
// has the identity headers, so it would take every person's request for the same.
func (x *exchange) varyByCredential(h http.Header) {
	isIdentity := func(name string) bool {
		return isOurs(name) || x.file.Token != nil && x.file.Token.AsAuthorization && strings.EqualFold(name, "Authorization")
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
		return isOurs(name) || strings.EqualFold(name, "Cookie") || strings.EqualFold(name, "Authorization")
	})
	h.Set("Vary", strings.Join(append(names, "Cookie", "Authorization"), ", "))
}

// varyByCertificate repeats what the library does (RFC 9440, section 2.4), because a body's
// _method is judged on another writer.
func (x *exchange) varyByCertificate() {
	sent := x.in.Header
	if c := x.file.Tokens.Certificates; c != nil && x.identity != nil && sent.Get("Authorization") != "" && sent.Get(c.Header) != "" {
		glue.Vary(x.client.final().Header(), http.CanonicalHeaderKey(c.Header))
	}
}

var streamTypes = []string{"text/event-stream", "application/x-ndjson", "multipart/x-mixed-replace"}

// isStream tells a stream from a download, which is left to finish.
func isStream(response *http.Response) bool {
	if response.ContentLength >= 0 {
		return false
	}
	kind, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type"))
	return slices.Contains(streamTypes, kind)
}

func (x *exchange) endWithCredential(response *http.Response) {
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
}
