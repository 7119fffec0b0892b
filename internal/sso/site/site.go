// Package site knows a service's public URLs. They come from its configuration,
// never from a request's headers.
package site

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/upvsauth/upvsauth/internal/common/fetch"
)

// maxTarget limits the length of a return URL. A pending login keeps that URL in cookies, which
// must stay within the header sizes that proxies accept.
const maxTarget = 2048

// Paths are the endpoints' paths below the site's prefix. The fields match websso.Paths.
type Paths struct{ ACS, LogoutRequest, LogoutResponse, Login, Logout, Metadata, Switch, Session string }

// Site is the address at which browsers reach a service. It is not modified after start-up.
type Site struct {
	Origin string // scheme and host
	host   string // without the port
	Prefix string // empty, or a path without a final slash
	Paths
	Script string // the path of the JavaScript that goes with the Session endpoint; may be empty

	Trusted []string // other origins to which a login or a logout may redirect at its end
}

// New returns the Site at baseURL, with defaults for the empty paths. It calls fault for each
// configuration error.
func New(baseURL string, paths Paths, fault func(format string, args ...any)) Site {
	var s Site
	if u, err := fetch.SecureURL(baseURL); err != nil {
		fault("BaseURL %w", err)
	} else {
		s.Origin = u.Scheme + "://" + u.Host
		s.Prefix = strings.TrimRight(u.EscapedPath(), "/")
		s.host = u.Hostname()
		if strings.Contains(baseURL, "?") || s.Prefix != "" && !plainPath(s.Prefix) {
			fault("BaseURL must have no query, and a plain path if any")
		}
	}

	used := map[string]string{}
	resolve := func(name, given, fallback string) string {
		p := cmp.Or(given, fallback)
		if !plainPath(p) {
			fault("Paths.%s is not a plain path that begins with a slash", name)
		}
		if other := used[p]; other != "" && !mayShareAPath(name, other) {
			fault("Paths.%s is the same as Paths.%s", name, other)
		}
		used[p] = name
		return p
	}
	s.Paths = Paths{
		ACS:            resolve("ACS", paths.ACS, "/saml/acs"),
		LogoutRequest:  resolve("LogoutRequest", paths.LogoutRequest, "/saml/slo"),
		LogoutResponse: resolve("LogoutResponse", paths.LogoutResponse, "/saml/slo/response"),
		Login:          resolve("Login", paths.Login, "/saml/login"),
		Logout:         resolve("Logout", paths.Logout, "/saml/logout"),
		Metadata:       resolve("Metadata", paths.Metadata, "/saml/metadata"),
	}
	// Switch and Session were added in later releases, so an existing configuration may use their
	// default paths for other endpoints. The new endpoint is then turned off: its path is empty.
	resolveOptional := func(name, given, fallback string) string {
		if given == "" && (used[fallback] != "" || fallback == paths.Session) {
			return ""
		}
		return resolve(name, given, fallback)
	}
	s.Switch = resolveOptional("Switch", paths.Switch, "/saml/switch")
	s.Session = resolveOptional("Session", paths.Session, "/saml/session")
	if s.Session != "" && used[s.Session+".js"] == "" {
		s.Script = s.Session + ".js"
	}
	return s
}

// mayShareAPath reports whether two fields of Paths may be the same. Only Logout, LogoutRequest and
// LogoutResponse may.
func mayShareAPath(field, other string) bool {
	return strings.HasPrefix(field, "Logout") && strings.HasPrefix(other, "Logout")
}

// plainPath reports whether p is an absolute, clean path that needs no escaping. It may end in a
// slash.
func plainPath(p string) bool {
	return strings.HasPrefix(p, "/") && path.Clean(p) == cmp.Or(strings.TrimSuffix(p, "/"), "/") &&
		(&url.URL{Path: p}).EscapedPath() == p
}

// URL returns the absolute URL of a path below the prefix.
func (s *Site) URL(path string) string { return s.Origin + s.Prefix + path }

// Home returns the URL of the home page.
func (s *Site) Home() string { return s.URL("/") }

// HasHost reports whether r's Host header is the site's host. It ignores the port, as cookies do.
// Behind a proxy that rewrites Host, it may be false for every request.
func (s *Site) HasHost(r *http.Request) bool {
	return strings.EqualFold((&url.URL{Host: r.Host}).Hostname(), s.host)
}

// PublicURI returns r's path and query as the browser sees them. It adds the site's prefix if a
// proxy has removed it. It reads RequestURI, which http.StripPrefix does not change.
func (s *Site) PublicURI(r *http.Request) string {
	uri := r.RequestURI
	if !strings.HasPrefix(uri, "/") {
		uri = r.URL.RequestURI()
	}
	if p, _, _ := strings.Cut(uri, "?"); s.contains(p) {
		return uri
	}
	return s.Prefix + uri
}

// Endpoint returns the path in Paths, or the Script, that r asks for, or "". It tries r's path from
// before and after http.StripPrefix, each with and without the site's prefix.
func (s *Site) Endpoint(r *http.Request) string {
	arrived, _, _ := strings.Cut(r.RequestURI, "?")
	for _, p := range []string{arrived, strings.TrimPrefix(arrived, s.Prefix), r.URL.Path, strings.TrimPrefix(r.URL.Path, s.Prefix)} {
		if p != "" && (p == s.Metadata || p == s.Session || p == s.Script || p == s.Switch) || s.IsExchange(p) {
			return p
		}
	}
	return ""
}

// IsExchange reports whether p is an endpoint of a login or a logout.
func (s *Site) IsExchange(p string) bool {
	return p == s.ACS || p == s.Login || p == s.Logout || p == s.LogoutRequest || p == s.LogoutResponse
}

// contains reports whether the path p is at or below the site's prefix.
func (s *Site) contains(p string) bool {
	rest, ok := strings.CutPrefix(p, s.Prefix)
	return ok && (rest == "" || rest[0] == '/')
}

// Target validates a return URL, to prevent an open redirect. It returns a path and query if raw is
// within this site, and an absolute URL if raw is at a trusted origin. It returns "" if raw could
// lead anywhere else, is a login or logout endpoint, or is too long.
func (s *Site) Target(raw string) string {
	u, err := url.Parse(raw)
	origin := "" // stays empty for the site's own origin
	if err == nil && u.Host != "" && u.User == nil {
		if OriginOf(raw) != OriginOf(s.Origin) {
			i := slices.IndexFunc(s.Trusted, func(trusted string) bool { return OriginOf(trusted) == OriginOf(raw) })
			if i < 0 {
				return ""
			}
			origin = s.Trusted[i]
		}
		u.Scheme, u.Host = "", ""
		u.Path = cmp.Or(u.Path, "/")
	}
	if err != nil || u.Scheme != "" || u.Host != "" || u.User != nil {
		return ""
	}
	// Browsers read a backslash as a slash, and "//" as the start of a host.
	slashed := strings.ReplaceAll(u.Path, `\`, "/")
	if !strings.HasPrefix(slashed, "/") || strings.HasPrefix(slashed, "//") {
		return ""
	}
	// Browsers and servers resolve dot segments in different ways.
	dotted := strings.Contains(slashed+"/", "/../") || strings.Contains(slashed+"/", "/./")
	if dotted || origin == "" && (!s.contains(u.EscapedPath()) || s.IsExchange(path.Clean(strings.TrimPrefix(slashed, s.Prefix)))) {
		return ""
	}
	var target strings.Builder
	for _, b := range []byte(origin + u.String()) {
		if b <= ' ' || b > '~' || b == '\\' || b == '"' { // url.URL.String does not escape these in a query
			_, _ = fmt.Fprintf(&target, "%%%02X", b)
		} else {
			target.WriteByte(b)
		}
	}
	if target.Len() > maxTarget {
		return ""
	}
	return target.String()
}

// OriginOf returns a URL's origin as a browser writes it: in lower case, and without the scheme's
// usual port. Origins are compared in this form. It returns "" for anything but an absolute URL.
func OriginOf(address string) string {
	u, err := url.Parse(address)
	if err != nil || u.Scheme == "" || u.Host == "" {
		return ""
	}
	host := strings.TrimSuffix(strings.ToLower(u.Host), ":")
	switch u.Scheme {
	case "https":
		host = strings.TrimSuffix(host, ":443")
	case "http":
		host = strings.TrimSuffix(host, ":80")
	}
	return u.Scheme + "://" + host
}

// Absolute turns a result of Target into a URL.
func (s *Site) Absolute(target string) string {
	if target == "" {
		return s.Home()
	}
	if target[0] != '/' {
		return target
	}
	return s.Origin + target
}
