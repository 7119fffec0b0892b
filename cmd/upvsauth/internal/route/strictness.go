package route

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

// Condition is one thing that a guard asks of a principal, in a form that can be compared. The guards
// subject and subject_from have none: they compare the principal with one page's own request, so a
// wider route could never have them.
type Condition struct {
	Key    string        // of gateway.yaml
	Name   string        // of the role, scope or attribute, if the key has several
	OneOf  []string      // the values that pass
	MaxAge time.Duration // of the login
}

// implies reports whether every principal that meets c also meets other.
func (c *Condition) implies(other *Condition) bool {
	return c.Key == other.Key && c.Name == other.Name && c.MaxAge <= other.MaxAge &&
		!slices.ContainsFunc(c.OneOf, func(value string) bool { return !slices.Contains(other.OneOf, value) })
}

// stricterKeys returns the keys by which r refuses someone whom wider admits. configured are the kinds
// of credential that the gateway takes at all.
func (r *Route) stricterKeys(wider *Route, configured Credentials) (keys []string) {
	switch {
	case r.Access == Required && wider.Access != Required:
		return []string{"access"}
	case r.Access == Public || wider.Access == Public: // a public route passes no identity, and r admits the anonymous
		return nil
	case wider.Credentials&configured&^r.Credentials != 0:
		keys = append(keys, "credentials")
	}
	for _, own := range r.Conditions {
		if !slices.ContainsFunc(wider.Conditions, func(theirs Condition) bool { return theirs.implies(&own) }) {
			keys = append(keys, own.Key)
		}
	}
	return slices.Compact(keys)
}

// Gap is a route whose pages a weaker route would guard, if they were asked for under a name that no
// convention knows.
type Gap struct {
	Strict, Weaker *Route
	Keys           []string // those by which Strict is stricter
}

// Gaps returns the gaps of all routes, in the order in which they were added.
func (t *Table) Gaps(configured Credentials) (gaps []Gap) {
	for _, r := range t.routes {
		for _, weaker := range t.weakerFallbacks(r, configured) {
			gaps = append(gaps, Gap{r, weaker, r.stricterKeys(weaker, configured)})
		}
	}
	return gaps
}

// weakerFallbacks returns the routes that r's unknown names fall to, and that admit someone whom r
// refuses. A name that falls to no route is safe, because it gets 404.
func (t *Table) weakerFallbacks(r *Route, configured Credentials) (fallbacks []*Route) {
	path, _ := commonPath(&r.Pattern, &r.Pattern)
	protects := func(reading Reading) bool {
		return reading.Counts && (reading.Route == nil || r.stricterKeys(reading.Route, configured) == nil)
	}
	for _, method := range t.methods {
		if t.find(method, path) != r {
			continue
		}
		for _, name := range unknownNames(&r.Pattern, path) {
			readings, err := t.Read(nil, &http.Request{Method: method, RequestURI: name, URL: &url.URL{}})
			if err == nil && !slices.ContainsFunc(readings, protects) && !slices.Contains(fallbacks, readings[0].Route) {
				fallbacks = append(fallbacks, readings[0].Route)
			}
		}
	}
	return fallbacks
}

// unknownNames returns paths that stand for the names which a service may give to p's page at path:
// one with a segment before it, such as a language; one with a segment after it, such as an optional
// ID; and one with another word for its last literal segment.
func unknownNames(p *Pattern, path string) []string {
	names := []string{"/" + anySegment + path, strings.TrimSuffix(path, "/") + "/" + anySegment}
	for i, s := range slices.Backward(p.segments) {
		if s.literal != "" {
			parts := strings.Split(path, "/")
			parts[i+1] = anySegment
			return append(names, strings.Join(parts, "/"))
		}
	}
	return names
}
