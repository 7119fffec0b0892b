// Package route finds every route that a request could reach.
//
// Servers and frameworks read one request in different ways: /CONSENT, /consent.json and
// /index.php/consent may each run the page /consent. Such a way is a convention, and the
// method and path that it gives are a reading. Each reading has one route, the most
// specific, and the gateway admits a request only if it passes the guards of them all.
package route

import (
	"cmp"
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

// Route is a pattern, and whom it admits.
type Route struct {
	Pattern
	Access      Access
	Credentials Credentials // that count
	Guards      []Guard
	Passive     bool // its requests do not extend a session
}

// Guard is one key of a route. It makes exactly one decision.
type Guard struct {
	Text      string // the key and its value
	Wrap      func(http.Handler) http.Handler
	Wildcard  string // that it reads from the path, if any
	ReadsBody bool
	StepsUp   bool // a stronger or newer login would pass it
}

// Covers reports whether a request that passes r surely passes other, with the same path.
func (r *Route) Covers(other *Route) bool {
	if r == other || other.Access == Public {
		return true
	}
	return r.Access >= other.Access && r.Credentials&^other.Credentials == 0 && !slices.ContainsFunc(other.Guards, func(theirs Guard) bool {
		return theirs.Wildcard != "" || !slices.ContainsFunc(r.Guards, func(own Guard) bool { return own.Text == theirs.Text })
	})
}

// Table is the routes, of which no two conflict. It never changes.
type Table struct {
	routes       []*Route // the most specific first
	methods      []string // those that the routes name, and otherMethod
	prefix       string
	spellsPrefix bool // some route begins as the prefix does
}

// otherMethod stands for every method that no route names.
const otherMethod = "(other)"

// NewTable returns the table of routes. prefix is the escaped path of public_url.
func NewTable(routes []*Route, prefix string) *Table {
	t := &Table{
		routes: slices.SortedStableFunc(slices.Values(routes), func(a, b *Route) int { return cmp.Compare(b.rank(), a.rank()) }),
		prefix: spell(strings.TrimRight(prefix, "/")),
	}
	for _, r := range routes {
		if r.method != "" && !slices.Contains(t.methods, r.method) {
			t.methods = append(t.methods, r.method)
		}
		t.spellsPrefix = t.spellsPrefix || t.prefix != "" && len(r.segments) > 0 && r.segments[0].spelled == segmentAt(t.prefix, 0)
	}
	t.methods = append(t.methods, otherMethod)
	return t
}

// find returns the route that http.ServeMux would pick, or nil.
func (t *Table) find(method, path string) *Route {
	for _, r := range t.routes {
		if r.takes(method) && r.matches(path) {
			return r
		}
	}
	return nil
}
