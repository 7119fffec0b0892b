package config

import (
	"cmp"
	"net/http"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/upvsauth/upvsauth/internal/sso/cookie"
)

// Cookie is one of the service's own. A browser removes it only if all three parts match.
type Cookie struct{ Name, Path, Domain string }

func (f *File) readClearCookies(list value) {
	for _, item := range list.names() {
		name, path, domain := item, value{}, value{}
		if item.is(yaml.MappingNode) && !item.fromVariable() {
			item.read(func(s *section) { name, path, domain = s.get("name").required(), s.get("path"), s.get("domain") })
		}
		f.ClearCookies = append(f.ClearCookies, f.readCookie(name, path, domain))
	}
}

// readCookie refuses what a browser would ignore in silence, which would leave the cookie in place.
func (f *File) readCookie(name, path, domain value) Cookie {
	c := Cookie{name.text(), cmp.Or(path.text(), "/"), strings.ToLower(strings.TrimPrefix(domain.text(), "."))}
	valid := func(c http.Cookie) bool { return c.Valid() == nil }
	hostOnly, host := strings.HasPrefix(strings.ToLower(c.Name), "__host-"), strings.ToLower(f.PublicURL.Hostname())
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
