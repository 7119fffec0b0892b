package config

import (
	"cmp"
	"net/http"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/upvsauth/upvsauth/internal/sso/cookie"
)

// Cookie identifies a cookie of the service. A browser deletes a cookie only if all three fields
// match.
type Cookie struct{ Name, Path, Domain string }

func (f *File) readClearCookies(list value) {
	for _, item := range list.names() {
		name := item
		path := value{}
		domain := value{}
		if item.is(yaml.MappingNode) && !item.fromVariable() {
			item.read(func(s *section) { name, path, domain = s.get("name").required(), s.get("path"), s.get("domain") })
		}
		f.ClearCookies = append(f.ClearCookies, f.readCookie(name, path, domain))
	}
}

// readCookie reads one entry of clear_cookies. It refuses attributes for which a browser would
// silently ignore the deletion, and keep the cookie.
func (f *File) readCookie(name, path, domain value) Cookie {
	c := Cookie{name.text(), cmp.Or(path.text(), "/"), strings.ToLower(strings.TrimPrefix(domain.text(), "."))}
	valid := func(c http.Cookie) bool { return c.Valid() == nil }
	hostOnly := strings.HasPrefix(strings.ToLower(c.Name), "__host-")
	host := strings.ToLower(f.PublicURL.Hostname())
	switch {
	case strings.HasPrefix(c.Name, cookie.Prefix):
		name.fault("is one of the gateway's own cookies")
	case c.Name != "" && (!valid(http.Cookie{Name: c.Name}) || strings.Contains(c.Name, "*")): //nolint:gosec // never sent
		name.fault("must be the whole name of one cookie, without spaces, separators or wildcards")
	}
	switch {
	case c.Path[0] != '/' || !valid(http.Cookie{Name: "a", Path: c.Path}): //nolint:gosec // never sent
		path.fault("must begin with a slash, and be ASCII without a semicolon")
	case hostOnly && c.Path != "/":
		path.fault("must be / for a name that begins with __Host-")
	}
	switch {
	case c.Domain == "":
	case hostOnly:
		domain.fault("cannot be given for a name that begins with __Host-")
	case host != "" && !strings.HasSuffix("."+host, "."+c.Domain), !valid(http.Cookie{Name: "a", Domain: c.Domain}): //nolint:gosec // never sent
		domain.fault("must be the host of public_url, or a domain above it")
	}
	return c
}
