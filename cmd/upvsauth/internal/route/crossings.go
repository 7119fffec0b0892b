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

// Widens reports whether a _method field with this value takes r, which has passed its
// readings, to a route that it may fail, or to none. readsBody is true if a guard of one of
// its routes does.
func (t *Table) Widens(r *http.Request, passed []Reading, method string) (widens, readsBody bool) {
	var room [16]Reading
	all, err := t.Read(room[:0], r, method)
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

// NamesMethods reports whether any route does.
func (t *Table) NamesMethods() bool { return len(t.methods) > 1 }

// Known returns a method that has the same routes as this one, and is one of few.
func (t *Table) Known(method string) string {
	if method == methodfield.Any || method == http.MethodHead || slices.Contains(t.methods, method) {
		return method
	}
	return otherMethod
}

// FieldCrossings describes each way from one route to another that a _method field opens,
// for an operator whose gateway sees no bodies.
func (t *Table) FieldCrossings() (lines []string) {
	for _, from := range t.routes {
		if !from.takes(http.MethodPost) {
			continue
		}
		for _, beside := range t.routes {
			path, overlap := common(&from.Pattern, &beside.Pattern)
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
				if !slices.Contains(lines, line) {
					lines = append(lines, line)
				}
			}
		}
	}
	return lines
}

// ClosedPublicRoutes describes each public route whose own path is also read as a guarded one.
func (t *Table) ClosedPublicRoutes() (lines []string) {
	for _, open := range t.routes {
		if open.Access != Public {
			continue
		}
		path, _ := common(&open.Pattern, &open.Pattern)
		readings, _ := t.Read(nil, &http.Request{Method: cmp.Or(open.method, http.MethodGet), RequestURI: path, URL: &url.URL{}})
		if i := slices.IndexFunc(readings, func(r Reading) bool { return r.Counts && r.Route != nil && r.Route.Access == Required }); i > 0 {
			lines = append(lines, fmt.Sprintf("the public route %q needs a login, because it can be read as %q (%s)", open.Text, readings[i].Route.Text, readings[i].How()))
		}
	}
	return lines
}

// common returns a path that both patterns match, and as few others as may be.
func common(a, b *Pattern) (path string, ok bool) {
	const anything = "~"
	if len(a.segments) < len(b.segments) || len(a.segments) == len(b.segments) && a.subtree {
		a, b = b, a
	}
	parts := []string{""}
	for i, s := range a.segments {
		if s.wildcard != "" {
			if s.spelled = anything; i < len(b.segments) && b.segments[i].wildcard == "" {
				s = b.segments[i]
			}
		}
		parts = append(parts, s.spelled)
	}
	if a.subtree {
		parts = append(parts, anything)
	}
	path = strings.Join(parts, "/")
	return path, a.matches(path) && b.matches(path)
}
