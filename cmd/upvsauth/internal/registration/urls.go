package registration

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/upvsauth/upvsauth/internal/sso/site"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// URLs are the settings that give a registration's URLs.
type URLs struct {
	BaseURL string
	// Paths has the registered paths, and a new path for each endpoint whose default path is one of
	// them. A logout path that is not registered, or that we cannot serve, has its default.
	Paths websso.Paths
}

// URLs returns the settings for the registered URLs below baseURL. If baseURL is empty, it is the
// origin of the default ACS. A common path does not become part of it, because nothing in the
// metadata says whether the service's own pages are below that path too.
func (r *Registration) URLs(baseURL string) (URLs, error) {
	if len(r.acs) == 0 {
		return URLs{}, errors.New("no AssertionConsumerService has the POST binding, which is the only one that takes a login")
	}
	for _, acs := range r.acs {
		base := strings.TrimRight(baseURL, "/")
		if baseURL == "" {
			base = originAsWritten(acs)
		}
		if path := pathBelow(base, acs); path != "" {
			return URLs{base, r.paths(base, path)}, nil
		}
	}
	if baseURL == "" {
		return URLs{}, fmt.Errorf("the registered login URL %q cannot be served: it needs a plain path, and no query", r.acs[0])
	}
	if _, err := r.URLs(""); err != nil {
		return URLs{}, err
	}
	return URLs{}, fmt.Errorf("no registered login URL begins with %q, letter for letter; the file has %q", baseURL, r.acs)
}

func (r *Registration) paths(base, acs string) websso.Paths {
	logoutPath := func(urls []string) string {
		for _, address := range urls {
			if path := pathBelow(base, address); path != "" && path != acs {
				return path
			}
		}
		return ""
	}
	paths := websso.Paths{ACS: acs, LogoutRequest: logoutPath(r.logoutRequests), LogoutResponse: logoutPath(r.logoutResponses)}

	registered := []string{paths.ACS, paths.LogoutRequest, paths.LogoutResponse}
	moveAside := func(path *string, usual string, taken []string) {
		free := usual
		for slices.Contains(taken, free) || slices.Contains(taken, free+".js") { // Session also serves a script
			free += "-2"
		}
		if *path == "" && free != usual {
			*path = free
		}
	}
	defaults := newSite(base, websso.Paths{}).Paths
	moveAside(&paths.LogoutRequest, defaults.LogoutRequest, registered)
	moveAside(&paths.LogoutResponse, defaults.LogoutResponse, registered)
	moveAside(&paths.Login, defaults.Login, registered)
	moveAside(&paths.Logout, defaults.Logout, []string{acs}) // it can share a path with the IdP's logout messages
	moveAside(&paths.Metadata, defaults.Metadata, registered)
	moveAside(&paths.Switch, defaults.Switch, registered)
	moveAside(&paths.Session, defaults.Session, registered)
	return paths
}

// Routes returns the paths, with the base URL's prefix, that a router or a proxy must send to the
// endpoints. The first is /saml/, and stands for all below it. Each of the others is one exact path.
func (u URLs) Routes() []string {
	prefix := newSite(u.BaseURL, u.Paths).Prefix
	routes := []string{prefix + "/saml/"}
	for _, path := range u.registeredPaths() {
		if !strings.HasPrefix(path, "/saml/") {
			routes = appendNew(routes, prefix+path)
		}
	}
	return routes
}

// CommonPrefix returns the first segment that all registered paths share, such as "/app", or "".
// It may be the prefix below which the whole service lives.
func (u URLs) CommonPrefix() string {
	segment, _, _ := strings.Cut(u.Paths.ACS[1:], "/")
	prefix := "/" + segment
	isOutside := func(path string) bool { return !strings.HasPrefix(path, prefix+"/") }
	if prefix == "/saml" || slices.ContainsFunc(u.registeredPaths(), isOutside) {
		return ""
	}
	return prefix
}

func (u URLs) registeredPaths() []string {
	paths := []string{u.Paths.ACS, u.Paths.LogoutRequest, u.Paths.LogoutResponse}
	return slices.DeleteFunc(paths, func(path string) bool { return path == "" })
}

// pathBelow returns the path with which a service at base has exactly the URL address, or "" if
// there is no such path.
func pathBelow(base, address string) string {
	path, isBelow := strings.CutPrefix(address, base)
	if !isBelow || !strings.HasPrefix(path, "/") || strings.HasSuffix(path, "//") {
		return ""
	}
	// An endpoint's URL follows the same rules as a base URL. It is checked as one, so that a
	// collision with a default path is no fault here.
	valid := true
	invalidate := func(string, ...any) { valid = false }
	site.New(base, site.Paths{}, invalidate)
	s := site.New(address, site.Paths{}, invalidate)
	if !valid || s.URL("") != strings.TrimSuffix(address, "/") {
		return ""
	}
	return path
}

// originAsWritten keeps the host's case and a default port, because SAML compares URLs as text.
func originAsWritten(address string) string {
	u, err := url.Parse(address)
	if err != nil {
		return ""
	}
	return u.Scheme + "://" + u.Host
}

// newSite is for a base URL and paths that pathBelow has accepted.
func newSite(base string, paths websso.Paths) site.Site {
	return site.New(base, site.Paths(paths), func(string, ...any) {})
}
