package gateway

import (
	"net/http"
	"strings"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/header"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
)

// hasIdentityPrefix reports whether name begins with Upvs, the prefix that is reserved for the
// identity headers.
func hasIdentityPrefix(name string) bool { return header.SpellsPrefix(name, "upvs") }

// isForwarding reports whether name says where a request came from or was sent to.
func isForwarding(name string) bool {
	return header.SpellsPrefix(name, "x-forwarded-") || header.Spells(name, "forwarded") || header.Spells(name, "x-real-ip")
}

// isRoutingVariable reports whether a server could route by the header. gunicorn takes SCRIPT_NAME as
// a prefix to cut from the path, and PATH_INFO as the path that is left. It does so only for the
// spellings with an underscore, but no client needs the others either.
func isRoutingVariable(name string) bool {
	return header.Spells(name, "script-name") || header.Spells(name, "path-info")
}

// isStripped reports whether the reverse proxy removes a client's header.
func isStripped(name string) bool {
	return hasIdentityPrefix(name) || isForwarding(name) || isRoutingVariable(name) || name == "Proxy" // CGI turns Proxy into HTTP_PROXY (httpoxy)
}

// otherCookies returns the request's cookies without ours, each as it was sent.
func otherCookies(h http.Header) string {
	var kept []string
	for _, line := range h["Cookie"] {
		for pair := range strings.SplitSeq(line, ";") {
			pair = strings.TrimSpace(pair)
			if pair != "" && !strings.HasPrefix(pair, cookie.Prefix) {
				kept = append(kept, pair)
			}
		}
	}
	return strings.Join(kept, "; ")
}
