package route

import (
	"net/http"
	"slices"
	"strings"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/header"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/methodfield"
)

// statedTarget is a method and a path that a request states explicitly: in its request line, or in an
// override such as a header or _method. Conventions derive further readings from each.
type statedTarget struct {
	method, path string
	source       source
}

// source is a bit set of the overrides that a statedTarget comes from.
type source uint8

const (
	fromPathHeader source = 1 << iota
	fromMethodHeader
	fromQuery
	fromBody
	fromCapitals
)

func (s source) names() (names []string) {
	for bit, name := range []string{"path in a header", "method in a header", "_method in the query", "_method in the body", "method in capitals"} {
		if s&(1<<bit) != 0 {
			names = append(names, name)
		}
	}
	return names
}

// overridesMethod reports whether Rack, Symfony, Express or WordPress takes the method from this
// header.
func overridesMethod(name string) bool {
	return header.Spells(name, "x-http-method-override") || header.Spells(name, "x-http-method") || header.Spells(name, "x-method-override")
}

// overridesPath reports whether the header is one of IIS's for the original URL. Laminas and older
// Symfony take the path from those behind any server.
func overridesPath(name string) bool {
	return header.Spells(name, "x-original-url") || header.Spells(name, "x-rewrite-url")
}

// statedTargets takes a list that holds the request line's target. It adds every path that an override
// names, and then each overriding method with each path. Overrides count on any request, because
// WordPress and Express accept them on a GET too.
func (t *Table) statedTargets(list []statedTarget, r *http.Request, fields []string) ([]statedTarget, error) {
	var methods []statedTarget
	add := func(from source, method string) {
		if method != "" && method != r.Method && len(methods) <= maxReadings {
			methods = addTarget(methods, statedTarget{method: method, source: from})
		}
	}
	named := func(from source, names ...string) {
		for _, name := range names {
			if name != methodfield.Any {
				add(from, strings.ToUpper(strings.TrimSpace(name)))
				continue
			}
			for _, method := range t.methods {
				add(from, method)
			}
		}
	}
	_, query, _ := strings.Cut(r.RequestURI, "?")
	named(fromCapitals, r.Method)
	named(fromQuery, methodfield.InQuery(query)...)
	named(fromBody, fields...)
	for name, values := range r.Header {
		switch {
		case overridesMethod(name):
			named(fromMethodHeader, strings.Split(strings.Join(values, ","), ",")...)
		case overridesPath(name):
			for _, value := range append(slices.Clip(values), strings.Join(values, ", ")) { // PHP joins repeated headers
				path, query, _ := strings.Cut(TargetOf(value), "?")
				named(fromQuery|fromPathHeader, methodfield.InQuery(query)...)
				// Skip the request's own path with the prefix before it. A proxy that strips the
				// prefix may report the original target in this header.
				path = canonicalPath(rooted(path))
				if value != "" && path != t.prefix+list[0].path && len(list) <= maxReadings {
					list = addTarget(list, statedTarget{r.Method, path, fromPathHeader})
				}
			}
		}
	}
	paths := len(list)
	for _, m := range methods {
		for _, p := range list[:paths] {
			list = addTarget(list, statedTarget{m.method, p.path, m.source | p.source})
			if len(list) > maxReadings {
				return nil, errTooMany
			}
		}
	}
	return list, nil
}

func addTarget(list []statedTarget, next statedTarget) []statedTarget {
	for _, known := range list {
		if known.method == next.method && known.path == next.path {
			return list
		}
	}
	return append(list, next)
}

// TargetOf returns the path and the query of an absolute URL. It returns any other text unchanged.
func TargetOf(text string) string {
	scheme, rest, absolute := strings.Cut(text, "://")
	if !absolute || strings.ContainsAny(scheme, "/?") {
		return text
	}
	if i := strings.IndexAny(rest, "/?"); i >= 0 {
		return rooted(rest[i:])
	}
	return "/"
}
