package gateway

import (
	"cmp"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/upvsauth/upvsauth/internal/common/fetch"
)

// refreshURL matches the part of a Refresh header before its URL.
var refreshURL = regexp.MustCompile(`(?i)^[\d.]*\s*[;,]\s*(url\s*=\s*)?['"]?`)

// rewriteLocations replaces the service's internal address with public_url in Location and similar
// headers, so that no browser is sent to the internal address.
func (x *exchange) rewriteLocations(h http.Header) {
	for _, name := range [...]string{"Location", "Content-Location", "Refresh"} {
		for i, value := range h[name] {
			start := 0
			if name == "Refresh" {
				start = len(refreshURL.FindString(value))
			}
			if moved, ok := x.atPublicURL(value[start:]); ok {
				h[name][i] = value[:start] + moved
			}
		}
	}
}

// atPublicURL returns link moved to public_url, or false if link does not point to the service's
// internal address. It changes only the start of link, so the rest keeps its exact spelling.
func (x *exchange) atPublicURL(link string) (string, bool) {
	scheme, rest, found := strings.Cut(link, "//")
	scheme = strings.ToLower(scheme)
	if !found || scheme != "" && scheme != "http:" && scheme != "https:" {
		return "", false
	}
	end := strings.IndexAny(rest+"/", "/?#")
	origin, err := url.Parse(cmp.Or(scheme, x.file.PublicURL.Scheme+":") + "//" + rest[:end])
	if err != nil || origin.User != nil || !x.isInternalOrigin(origin) {
		return "", false
	}
	public := x.file.PublicURL
	rest = rest[end:]
	// If a proxy in front of us has stripped the path prefix of public_url, the service may not know
	// the prefix, so add it.
	if prefix := strings.TrimSuffix(public.EscapedPath(), "/"); !isUnder(x.in.RequestURI, prefix) && !isUnder(rest, prefix) {
		rest = prefix + rest
	}
	return public.Scheme + "://" + public.Host + rest, true
}

func isUnder(target, prefix string) bool {
	rest, found := strings.CutPrefix(target, prefix)
	return found && (rest == "" || strings.ContainsAny(rest[:1], "/?#"))
}

// isInternalOrigin reports whether the service has built origin from its own address, or from the Host
// that we sent it combined with its own scheme or port.
func (x *exchange) isInternalOrigin(origin *url.URL) bool {
	public := x.file.PublicURL
	service := x.file.Upstream
	switch {
	case strings.EqualFold(origin.Host, public.Host):
		return origin.Scheme != public.Scheme
	case strings.EqualFold(origin.Hostname(), public.Hostname()) && origin.Port() == portOf(service):
		return true
	}
	sameHost := strings.EqualFold(origin.Hostname(), service.Hostname()) || net.ParseIP(origin.Hostname()).IsUnspecified() ||
		fetch.Loopback(origin.Hostname()) && fetch.Loopback(service.Hostname())
	return sameHost && portOf(origin) == portOf(service)
}

func portOf(u *url.URL) string {
	if u.Scheme == "https" {
		return cmp.Or(u.Port(), "443")
	}
	return cmp.Or(u.Port(), "80")
}
