package websso

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/upvsauth/upvsauth/internal/fetch"
)

// Paths are the endpoints, relative to [Config.BaseURL]. Route each of them to
// the [SSO]. LogoutRequest and LogoutResponse may be the same. A link to Login
// may have the parameters return, level and max_age.
type Paths struct {
	ACS            string // takes the IdP's login response; "/saml/acs"
	LogoutRequest  string // takes the IdP's logout request; "/saml/slo"
	LogoutResponse string // takes the IdP's logout response; "/saml/slo/response"
	Login          string // starts a login, on GET; "/saml/login"
	Logout         string // starts a logout, on POST; "/saml/logout"
	Metadata       string // serves our metadata; "/saml/metadata"
}

// maxTarget keeps a pending login within one cookie.
const maxTarget = 2048

// site knows the service's public URLs.
type site struct {
	origin string // scheme and host
	prefix string // empty, or a path without a final slash
	Paths
}

func newSite(baseURL string, paths Paths, f *faults) site {
	var s site
	if u, err := fetch.SecureURL(baseURL); err != nil {
		f.add("BaseURL %w", err)
	} else {
		s.origin, s.prefix = u.Scheme+"://"+u.Host, strings.TrimRight(u.EscapedPath(), "/")
		if strings.Contains(baseURL, "?") || s.prefix != "" && !plainPath(s.prefix) {
			f.add("BaseURL must have no query, and a plain path if any")
		}
	}

	used := map[string]string{}
	resolve := func(name, given, fallback string) string {
		p := cmp.Or(given, fallback)
		if !plainPath(p) {
			f.add("Paths.%s is not a plain path that begins with a slash", name)
		}
		if other := used[p]; other != "" && name != "LogoutResponse" || other == "ACS" {
			f.add("Paths.%s is the same as Paths.%s", name, other)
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
	return s
}

func plainPath(p string) bool {
	return strings.HasPrefix(p, "/") && path.Clean(p) == cmp.Or(strings.TrimSuffix(p, "/"), "/") &&
		(&url.URL{Path: p}).EscapedPath() == p
}

func (s *site) url(path string) string { return s.origin + s.prefix + path }

func (s *site) home() string { return s.url("/") }

// publicURI returns r's path and query as the browser sees them. A proxy may or
// may not have removed the prefix; RequestURI is from before http.StripPrefix.
func (s *site) publicURI(r *http.Request) string {
	uri := r.RequestURI
	if !strings.HasPrefix(uri, "/") {
		uri = r.URL.RequestURI()
	}
	if p, _, _ := strings.Cut(uri, "?"); s.contains(p) {
		return uri
	}
	return s.prefix + uri
}

// endpoint returns the one of Paths that r asks for, or "". It looks at the
// path from before and after http.StripPrefix, with and without the prefix.
func (s *site) endpoint(r *http.Request) string {
	arrived, _, _ := strings.Cut(r.RequestURI, "?")
	for _, p := range []string{arrived, strings.TrimPrefix(arrived, s.prefix), r.URL.Path, strings.TrimPrefix(r.URL.Path, s.prefix)} {
		if p == s.Metadata || s.isExchange(p) {
			return p
		}
	}
	return ""
}

func (s *site) isExchange(p string) bool {
	return p == s.ACS || p == s.Login || p == s.Logout || p == s.LogoutRequest || p == s.LogoutResponse
}

func (s *site) contains(p string) bool {
	rest, ok := strings.CutPrefix(p, s.prefix)
	return ok && (rest == "" || rest[0] == '/')
}

// target returns raw as a path and query to come back to, or "" if it could
// lead off this service or into the login endpoints.
func (s *site) target(raw string) string {
	u, err := url.Parse(strings.TrimPrefix(raw, s.origin))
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
	if dotted || !s.contains(u.EscapedPath()) || s.isExchange(path.Clean(strings.TrimPrefix(slashed, s.prefix))) {
		return ""
	}
	var target strings.Builder
	for _, b := range []byte(u.String()) {
		if b <= ' ' || b > '~' || b == '\\' || b == '"' { // url leaves these as they are in a query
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

// absolute turns a result of target into a URL.
func (s *site) absolute(target string) string {
	if target == "" {
		return s.home()
	}
	return s.origin + target
}
