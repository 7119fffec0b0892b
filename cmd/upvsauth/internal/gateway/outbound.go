package gateway

import (
	"maps"
	"net/http"
	"net/http/httputil"
	"regexp"
	"slices"
	"strings"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/header"
)

// rewrite builds the request to the service. httputil calls it after it has removed the headers that
// Connection names, so a client cannot use Connection to remove the identity headers.
func (x *exchange) rewrite(pr *httputil.ProxyRequest) {
	out := pr.Out
	file := x.file
	out.URL = targetAt(file.Upstream, x.in.RequestURI)
	out.Host = file.PublicURL.Host
	out.Trailer = nil
	if x.grpc {
		x.rewriteGRPC(out)
	}
	x.client.awaitContinue(out)

	h := out.Header
	for name := range h {
		if isStripped(name) {
			delete(h, name)
		}
	}
	if c := file.Tokens.Certificates; c != nil {
		maps.DeleteFunc(h, func(name string, _ []string) bool {
			return header.Spells(name, strings.ToLower(strings.ReplaceAll(c.Header, "_", "-")))
		})
	}
	// Only WebSocket upgrades are passed on. Another protocol, such as h2c, would tunnel further
	// requests past the guards.
	if upgrade := h["Upgrade"]; upgrade != nil && !strings.EqualFold(upgrade[0], "websocket") {
		delete(h, "Upgrade")
		delete(h, "Connection")
	}
	if h["Cookie"] != nil {
		h.Set("Cookie", otherCookies(h))
		if h.Get("Cookie") == "" {
			delete(h, "Cookie")
		}
	}
	setRequestID(h, x.in)
	forwarded := []string{x.clientChain(x.in), file.PublicURL.Host, file.PublicURL.Scheme}
	h["X-Forwarded-For"] = forwarded[0:1:1]
	h["X-Forwarded-Host"] = forwarded[1:2:2]
	h["X-Forwarded-Proto"] = forwarded[2:]
	if file.Token != nil && file.Token.AsAuthorization {
		x.setAuthorization(h)
	}
	if x.identity != nil {
		x.identity.setOn(h, false)
	}
}

// tokenScheme matches an Authorization value with a Bearer or DPoP token. It also matches the scheme
// in the middle of a value, as Laravel's bearerToken does.
var tokenScheme = regexp.MustCompile(`(?i)^(bearer|dpop)|(bearer|dpop)\s`)

// setAuthorization makes sure that any token in Authorization is the gateway's own. If the gateway has
// no token for the request, a credential of another scheme stays, such as a webhook's Basic password.
func (x *exchange) setAuthorization(h http.Header) {
	if x.identity != nil && x.identity[atToken] != "" {
		h.Set("Authorization", "Bearer "+x.identity[atToken])
	} else if slices.ContainsFunc(h["Authorization"], tokenScheme.MatchString) {
		delete(h, "Authorization")
	}
}
