package gateway

import (
	"net/http"
	"strings"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/header"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
)

// isOurs reports whether name is in the namespace of the identity headers.
func isOurs(name string) bool { return header.SpellsPrefix(name, "upvs") }

// isForwarding reports whether name says where a request came from or was sent to.
func isForwarding(name string) bool {
	return header.SpellsPrefix(name, "x-forwarded-") || header.Spells(name, "forwarded") || header.Spells(name, "x-real-ip")
}

// isRoutingVariable reports whether a server would route by the header. gunicorn takes
// SCRIPT_NAME for the prefix to cut from the path, and PATH_INFO is the path that is left.
// It takes them only with the underscore, but no client has a use for another spelling.
func isRoutingVariable(name string) bool {
	return header.Spells(name, "script-name") || header.Spells(name, "path-info")
}

// neverArrives reports whether the reverse proxy removes a client's header.
func neverArrives(name string) bool {
	return isOurs(name) || isForwarding(name) || isRoutingVariable(name) || name == "Proxy" // CGI would take the last for HTTP_PROXY
}

// otherCookies returns the request's cookies without ours, each as it was sent.
func otherCookies(h http.Header) string {
	var kept []string
	for _, line := range h["Cookie"] {
		for pair := range strings.SplitSeq(line, ";") {
			if pair = strings.TrimSpace(pair); pair != "" && !strings.HasPrefix(pair, cookie.Prefix) {
				kept = append(kept, pair)
			}
		}
	}
	return strings.Join(kept, "; ")
}
