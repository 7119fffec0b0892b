package route

import (
	"net/http"
	"slices"
	"strings"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/header"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/methodfield"
)

// start is a method and a path that a request states: in its first line, or in an override.
type start struct {
	method, path string
	source       source
}

// source has a bit for each override that a start rests on.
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

// overridesMethod is true of the headers that Rack, Symfony, Express and WordPress read.
func overridesMethod(name string) bool {
	return header.Spells(name, "x-http-method-override") || header.Spells(name, "x-http-method") || header.Spells(name, "x-method-override")
}

// overridesPath is true of the headers of IIS, which Laminas and older Symfony read behind any server.
func overridesPath(name string) bool {
	return header.Spells(name, "x-original-url") || header.Spells(name, "x-rewrite-url")
}

// starts adds to the plain start every other path of r, and then every other method of each.
// A method counts on any request: WordPress and Express take one from a GET too.
func (t *Table) starts(list []start, r *http.Request, fields []string) ([]start, error) {
	var methods []start
	add := func(from source, method string) {
		if method != "" && method != r.Method && len(methods) <= maxReadings {
			methods = addStart(methods, start{method: method, source: from})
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
			for _, value := range append(slices.Clip(values), strings.Join(values, ", ")) { // PHP joins them
				path, query, _ := strings.Cut(TargetOf(value), "?")
				named(fromQuery|fromPathHeader, methodfield.InQuery(query)...)
				// A proxy that cuts the prefix may report the target as it was.
				if path = spell(rooted(path)); value != "" && path != t.prefix+list[0].path && len(list) <= maxReadings {
					list = addStart(list, start{r.Method, path, fromPathHeader})
				}
			}
		}
	}
	paths := len(list)
	for _, m := range methods {
		for _, p := range list[:paths] {
			if list = addStart(list, start{m.method, p.path, m.source | p.source}); len(list) > maxReadings {
				return nil, errTooMany
			}
		}
	}
	return list, nil
}

func addStart(list []start, next start) []start {
	for _, known := range list {
		if known.method == next.method && known.path == next.path {
			return list
		}
	}
	return append(list, next)
}

// TargetOf returns the path and the query of an absolute URL, and anything else as it is.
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
