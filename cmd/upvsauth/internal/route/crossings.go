package route

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/methodfield"
)

// Widens reports whether a _method field with the given value could lead r to guards that the readings
// in passed do not cover, or to no route. readsBody reports whether a guard of any of r's routes, with
// or without the field, reads the body.
func (t *Table) Widens(r *http.Request, passed []Reading, method string) (widens, readsBody bool) {
	var buffer [16]Reading
	all, err := t.Read(buffer[:0], r, method)
	for _, next := range all {
		if !next.Counts {
			continue
		}
		if next.Route == nil {
			widens = true
			continue
		}
		widens = widens || !slices.ContainsFunc(passed, func(own Reading) bool { return own.Covers(&next) })
		readsBody = readsBody || slices.ContainsFunc(next.Route.Guards, func(g Guard) bool { return g.ReadsBody })
	}
	return widens || err != nil, readsBody
}

// NamesMethods reports whether any route's pattern has a method.
func (t *Table) NamesMethods() bool { return len(t.methods) > 1 }

// Known maps all methods that no route names to one placeholder, since they all have the same routes.
// That bounds the number of distinct methods to authorize for one body.
func (t *Table) Known(method string) string {
	if method == methodfield.Any || method == http.MethodHead || slices.Contains(t.methods, method) {
		return method
	}
	return otherMethod
}

// FieldCrossings returns a warning for each way in which a _method field in the body lets a POST pass
// one route and reach another. These matter under forward-auth, where the gateway sees no bodies.
func (t *Table) FieldCrossings() (lines []string) {
	for _, from := range t.routes {
		if !from.matchesMethod(http.MethodPost) {
			continue
		}
		for _, beside := range t.index.forPattern(nil, from.segments) {
			path, overlap := commonPath(&from.Pattern, &beside.Pattern)
			if !overlap || t.find(http.MethodPost, path) != from {
				continue
			}
			for _, method := range t.methods {
				line := fmt.Sprintf("a POST that passes %q can reach a method that has no route", from.Text)
				if to := t.find(method, path); to != nil && from.Covers(to) {
					continue
				} else if to != nil {
					line = fmt.Sprintf("a POST that passes %q can reach %q", from.Text, to.Text)
				}
				lines = append(lines, line)
			}
		}
	}
	slices.Sort(lines)
	return slices.Compact(lines)
}

// ClosedPublicRoutes returns a warning for each public route that needs a login after all, because its
// own path has a reading whose route requires one.
func (t *Table) ClosedPublicRoutes() (lines []string) {
	for _, open := range t.routes {
		if open.Access != Public {
			continue
		}
		path, _ := commonPath(&open.Pattern, &open.Pattern)
		readings, _ := t.Read(nil, &http.Request{Method: cmp.Or(open.method, http.MethodGet), RequestURI: path, URL: &url.URL{}})
		if i := slices.IndexFunc(readings, func(r Reading) bool { return r.Counts && r.Route != nil && r.Route.Access == Required }); i > 0 {
			lines = append(lines, fmt.Sprintf("the public route %q needs a login, because it can be read as %q (%s)", open.Text, readings[i].Route.Text, readings[i].How()))
		}
	}
	return lines
}

// anySegment stands for a segment that no route names.
const anySegment = "~"

// commonPath returns a path that both patterns match, chosen so that few other patterns match it.
func commonPath(a, b *Pattern) (path string, ok bool) {
	if len(a.segments) < len(b.segments) || len(a.segments) == len(b.segments) && a.subtree {
		a, b = b, a
	}
	parts := []string{""}
	for i, s := range a.segments {
		if s.wildcard != "" {
			s.canonical = anySegment
			if i < len(b.segments) && b.segments[i].wildcard == "" {
				s = b.segments[i]
			}
		}
		parts = append(parts, s.canonical)
	}
	if a.subtree {
		parts = append(parts, anySegment)
	}
	path = strings.Join(parts, "/")
	return path, a.matches(path) && b.matches(path)
}
