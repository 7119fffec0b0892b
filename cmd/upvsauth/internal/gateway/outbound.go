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

// rewrite runs after the headers that Connection names have been removed, so a
// client cannot remove ours that way.
func (x *exchange) rewrite(pr *httputil.ProxyRequest) {
	out, file := pr.Out, x.file
	out.URL = targetAt(file.Upstream, x.in.RequestURI)
	out.Host, out.Trailer = file.PublicURL.Host, nil
	if x.call {
		x.rewriteCall(out)
	}
	x.client.awaitInvitation(out)

	h := out.Header
	for name := range h {
		if neverArrives(name) {
			delete(h, name)
		}
	}
	if c := file.Tokens.Certificates; c != nil {
		maps.DeleteFunc(h, func(name string, _ []string) bool {
			return header.Spells(name, strings.ToLower(strings.ReplaceAll(c.Header, "_", "-")))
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
	setRequestID(h, x.in)
	forwarded := []string{x.clientChain(x.in), file.PublicURL.Host, file.PublicURL.Scheme}
	h["X-Forwarded-For"], h["X-Forwarded-Host"], h["X-Forwarded-Proto"] = forwarded[0:1:1], forwarded[1:2:2], forwarded[2:]
	if file.Token != nil && file.Token.AsAuthorization {
		x.authorize(h)
	}
	if x.identity != nil {
		x.identity.setOn(h, false)
	}
}

// namesToken also finds a scheme in the middle of a value, as Laravel's bearerToken does.
var namesToken = regexp.MustCompile(`(?i)^(bearer|dpop)|(bearer|dpop)\s`)

// authorize makes sure that any token in Authorization is ours. Where we have none,
// a credential of another kind stays, such as the password of a webhook.
func (x *exchange) authorize(h http.Header) {
	if x.identity != nil && x.identity[atToken] != "" {
		h.Set("Authorization", "Bearer "+x.identity[atToken])
	} else if slices.ContainsFunc(h["Authorization"], namesToken.MatchString) {
		delete(h, "Authorization")
	}
}
