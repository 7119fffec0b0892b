package route

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

// Access says whether a route needs a credential.
type Access string

// The kinds of access.
const (
	Public   Access = "public"
	Optional Access = "optional"
	Required Access = "required"
)

// Route is a pattern, and whom it admits.
type Route struct {
	Pattern
	Access Access
	Guards []func(http.Handler) http.Handler
	Policy string // equal for two routes that admit the same
}

// Table is the routes, of which no two conflict. It never changes.
type Table struct{ routes []*Route }

// NewTable returns the table of routes.
func NewTable(routes []*Route) Table {
	return Table{slices.SortedStableFunc(slices.Values(routes), func(a, b *Route) int { return cmp.Compare(b.rank(), a.rank()) })}
}

// ErrNoRoute is the error of a request that is clear, and matches nothing.
var ErrNoRoute = errors.New("no route matches the request")

// maxSegments bounds the work that a path can cause.
const maxSegments = 100

// Find returns the route that http.ServeMux would pick for r with this raw path, and
// gives r its pattern and path values. It fails if a lenient server could pick another.
// Its errors hold no part of the path.
func (t Table) Find(r *http.Request, path string) (*Route, error) {
	switch {
	case r.Method == http.MethodConnect || r.Method != strings.ToUpper(r.Method):
		return nil, errors.New("the method is CONNECT, or is not in capitals")
	case strings.Count(path, "/") > maxSegments:
		return nil, fmt.Errorf("the path has more than %d segments", maxSegments)
	}
	strict, folded, err := split(path)
	if err != nil {
		return nil, err
	}
	var found *Route
	if i := slices.IndexFunc(t.routes, func(route *Route) bool { return route.takes(r.Method) && route.matches(strict) }); i >= 0 {
		found = t.routes[i]
	}
	if rival := t.rival(r.Method, found, strict, folded, true); rival != nil {
		return nil, fmt.Errorf("a lenient server could take the path for the route %q", rival.Text)
	}
	if found == nil {
		return nil, ErrNoRoute
	}
	for i, shorter := range shortenings(folded) {
		if found.names(i) { // the operator has thought of this very name
			continue
		}
		if rival := t.rival(r.Method, found, strict, shorter, false); rival != nil {
			return nil, fmt.Errorf("a framework could shorten the path to the route %q; give the path a route of its own", rival.Text)
		}
	}
	if index := t.indexOf(r.Method, folded); index != nil && index.Policy != found.Policy {
		return nil, fmt.Errorf("PHP would run the route %q for this folder; guard the folder in its place", index.Text)
	}
	r.Pattern = found.Text
	for i, s := range found.segments {
		if s.wildcard != "" {
			r.SetPathValue(s.wildcard, strict[i])
		}
	}
	return found, nil
}

// indexOf returns the guarded route that names the index.php of a folder, if there is one.
func (t Table) indexOf(method string, folder []string) *Route {
	for _, route := range t.routes {
		last := len(route.segments) - 1
		if last == len(folder) && route.segments[last].folded == "index.php" && route.Access != Public && route.takes(method) &&
			route.couldMatch(append(slices.Clip(folder), "index.php")) {
			return route
		}
	}
	return nil
}

// rival returns a route that a lenient reading could lead to in place of found. One
// that also matches the strict reading is less specific, and so is no rival for as
// long as found matches too.
func (t Table) rival(method string, found *Route, strict, reading []string, publicToo bool) *Route {
	stillFound := found != nil && found.couldMatch(reading)
	for _, other := range t.routes {
		switch {
		case other == found || !other.takes(method) || !other.couldMatch(reading) || !publicToo && other.Access == Public:
		case stillFound && (other.matches(strict) || found.outranks(other)):
		default:
			return other
		}
	}
	return nil
}

// outranks reports whether r may stand for a route that differs by a final slash:
// /a does for /a/ or /{name}/ and all below it, and either does if both admit the same.
func (r *Route) outranks(other *Route) bool {
	within := func(own, theirs segment) bool { return theirs.wildcard != "" || own == theirs }
	return slices.EqualFunc(r.trunk(), other.trunk(), within) && (r.Policy == other.Policy || other.subtree && r.rank() > other.rank())
}
