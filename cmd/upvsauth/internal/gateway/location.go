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

// refreshURL matches all of a Refresh header that stands before its URL.
var refreshURL = regexp.MustCompile(`(?i)^[\d.]*\s*[;,]\s*(url\s*=\s*)?['"]?`)

// moveLocations keeps a browser from being sent to the service's inner address.
func (x *exchange) moveLocations(h http.Header) {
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

// atPublicURL changes only the beginning of a link, so that the rest stays as it was written.
func (x *exchange) atPublicURL(link string) (string, bool) {
	scheme, rest, found := strings.Cut(link, "//")
	if scheme = strings.ToLower(scheme); !found || scheme != "" && scheme != "http:" && scheme != "https:" {
		return "", false
	}
	end := strings.IndexAny(rest+"/", "/?#")
	origin, err := url.Parse(cmp.Or(scheme, x.file.PublicURL.Scheme+":") + "//" + rest[:end])
	if err != nil || origin.User != nil || !x.isInner(origin) {
		return "", false
	}
	public, rest := x.file.PublicURL, rest[end:]
	// If a proxy in front has cut the prefix of public_url, the service may not know of it.
	if prefix := strings.TrimSuffix(public.EscapedPath(), "/"); !isUnder(x.in.RequestURI, prefix) && !isUnder(rest, prefix) {
		rest = prefix + rest
	}
	return public.Scheme + "://" + public.Host + rest, true
}

func isUnder(target, prefix string) bool {
	rest, found := strings.CutPrefix(target, prefix)
	return found && (rest == "" || strings.ContainsAny(rest[:1], "/?#"))
}

// isInner reports whether a service has built an origin from its own address, or from
// the Host that we sent it and its own scheme or port.
func (x *exchange) isInner(origin *url.URL) bool {
	public, service := x.file.PublicURL, x.file.Upstream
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
