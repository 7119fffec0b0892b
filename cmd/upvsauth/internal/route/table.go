// Package route finds every route that a request could reach.
//
// Servers and frameworks interpret one request in different ways: /CONSENT, /consent.json and
// /index.php/consent may each run the page /consent. A guard on /consent alone could be bypassed by
// any of them. This package uses these terms:
//
// A convention is one way in which some server or framework rewrites a path, such as ignoring case.
//
// A reading is a method and a path that some server could route the request by. The plain reading is
// the request line as it stands. Conventions and method or path overrides give the others.
//
// Each reading has at most one route, the most specific that matches. The gateway authorizes a request
// only if it passes the guards of the routes of all its readings. Reading.Counts describes the
// exception.
package route

import (
	"net/http"
	"slices"
	"strings"
)

// Access says whether a route needs a credential.
type Access int

// The kinds of access, from the weakest.
const (
	Public Access = iota
	Optional
	Required
)

func (a Access) String() string { return [...]string{"public", "optional", "required"}[a] }

// Credentials is a set of the kinds of credential.
type Credentials int

// The sets that are not empty.
const (
	Session Credentials = 1 << iota
	Token
	AnyCredential = Session | Token
)

func (c Credentials) String() string {
	return [...]string{"[]", "[session]", "[token]", "[session, token]"}[c]
}

// Route is a pattern, and the policy for the requests that match it.
type Route struct {
	Pattern
	Access      Access
	Credentials Credentials // the kinds that the route accepts
	Guards      []Guard
	Conditions  []Condition // what the guards ask, to compare routes by
	Passive     bool        // its requests do not extend a session
}

// Guard is one authorization rule of a route, from one key of gateway.yaml. It reports exactly one
// decision, which the gateway's logs rely on.
type Guard struct {
	Text      string // the key and its value
	Wrap      func(http.Handler) http.Handler
	Wildcard  string // the name of the path wildcard that the guard reads, if any
	ReadsBody bool
	StepsUp   bool // a stronger or newer login would pass it
}

// Covers reports whether every request that passes r also passes other, with the same path.
func (r *Route) Covers(other *Route) bool {
	if r == other || other.Access == Public {
		return true
	}
	return r.Access >= other.Access && r.Credentials&^other.Credentials == 0 && !slices.ContainsFunc(other.Guards, func(theirs Guard) bool {
		return theirs.Wildcard != "" || !slices.ContainsFunc(r.Guards, func(own Guard) bool { return own.Text == theirs.Text })
	})
}

// Table is a set of routes. It must not be used while routes are being added.
type Table struct {
	routes           []*Route // in the order in which they were added
	index            index
	methods          []string // those that the routes name, and otherMethod
	prefix           string
	routesHavePrefix bool // some route begins with the first segment of prefix
}

// otherMethod stands for every method that no route names.
const otherMethod = "(other)"

// NewTable returns a table without routes. prefix is the escaped path of public_url.
func NewTable(prefix string) *Table {
	return &Table{prefix: canonicalPath(strings.TrimRight(prefix, "/")), methods: []string{otherMethod}}
}

// Add adds r, and returns the earlier routes that it conflicts with. A table with a conflict must not
// be used for requests.
func (t *Table) Add(r *Route) (conflicts []*Route) {
	for _, earlier := range t.index.forPattern(nil, r.segments) {
		if _, overlap := commonPath(&r.Pattern, &earlier.Pattern); overlap && r.Conflicts(&earlier.Pattern) {
			conflicts = append(conflicts, earlier)
		}
	}
	t.routes = append(t.routes, r)
	t.index.add(r)
	if r.method != "" && !slices.Contains(t.methods, r.method) {
		t.methods = slices.Insert(t.methods, len(t.methods)-1, r.method)
	}
	t.routesHavePrefix = t.routesHavePrefix || t.prefix != "" && len(r.segments) > 0 && r.segments[0].canonical == segmentAt(t.prefix, 0)
	return conflicts
}

// find returns the route that http.ServeMux would pick, or nil.
func (t *Table) find(method, path string) (best *Route) {
	var buffer [16]*Route
	for _, r := range t.index.forPath(buffer[:0], path) {
		if r.matchesMethod(method) && r.matches(path) && (best == nil || r.rank() > best.rank()) {
			best = r
		}
	}
	return best
}
