package route

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

// The limits bound the work that one request can cause.
const (
	maxReadings = 256
	maxBytes    = 512 << 10 // of the paths of all readings but the first
)

// No browser or ordinary client causes these errors. Their texts quote nothing from the request, so
// they are safe to log.
var (
	errNotAPath   = errors.New("the request's target is not a path")
	errControl    = errors.New("the path has a control character")
	errDotSegment = errors.New("the path has a segment of dots")
	errTooMany    = fmt.Errorf("the request has more than %d readings, or they are longer than %d KiB together", maxReadings, maxBytes>>10)
)

// Reading is a method and a path that some server would route a request by.
type Reading struct {
	Method, Path string
	Route        *Route // nil if none matches

	// Counts reports whether the request must pass this reading's route. It is false for an optional
	// reading that only falls back to a less specific route, or to none: a public /style.css must not
	// need a login because Rails would read it as /style. It is also false for a final reading.
	Counts bool

	// final is set if a convention changed a name that the route's pattern has literally. The operator
	// meant that exact name, so no further readings are derived from this one.
	final       bool
	source      source
	conventions uint32 // a bit for each convention that has been applied
}

// Covers reports whether every request that passes r's route also passes other's. other must have a
// route.
func (r *Reading) Covers(other *Reading) bool {
	return r.Counts && r.Route.Covers(other.Route) && !slices.ContainsFunc(other.Route.Guards, func(g Guard) bool {
		return g.Wildcard != "" && r.Subject(g.Wildcard) != other.Subject(g.Wildcard)
	})
}

// Reading.conventions numbers the three lists of conventions consecutively.
const (
	firstFrameworkBit = len(serverConventions)
	firstRouteBit     = firstFrameworkBit + len(frameworkConventions)
)

// How names the overrides and conventions that led to the reading. It quotes nothing from the request.
func (r *Reading) How() string {
	names := r.source.names()
	add := func(bit int, name string) {
		if r.conventions&(1<<bit) != 0 {
			names = append(names, name)
		}
	}
	for i, c := range serverConventions {
		add(i, c.name)
	}
	for i, c := range frameworkConventions {
		add(firstFrameworkBit+i, c.name)
	}
	for i, c := range routeConventions {
		add(firstRouteBit+i, c.name)
	}
	if len(names) == 0 {
		return "plain"
	}
	return strings.Join(names, ", ")
}

// Read appends the readings of r to an empty list, the plain one first. fields are the _method values
// in r's body. It allocates nothing for a request with one reading, if list has the capacity.
func (t *Table) Read(list []Reading, r *http.Request, fields ...string) ([]Reading, error) {
	raw, _, _ := strings.Cut(r.RequestURI, "?")
	if !strings.HasPrefix(raw, "/") || strings.EqualFold(r.Method, http.MethodConnect) {
		return list, errNotAPath
	}
	var buffer [1]statedTarget
	statedTargets, err := t.statedTargets(append(buffer[:0], statedTarget{r.Method, canonicalFromDecoded(raw, r.URL.Path), 0}), r, fields)
	for i := 0; i < len(statedTargets) && err == nil; i++ {
		var more []Reading
		more, err = t.expand(list[len(list):], statedTargets[i])
		list = append(list, more...)
		if err == nil {
			err = checkSize(list)
		}
	}
	return list, err
}

// expand appends to an empty list the reading for s, and all readings that the conventions derive from
// it.
func (t *Table) expand(list []Reading, s statedTarget) ([]Reading, error) {
	if hasControl(s.path) {
		return list, errControl
	}
	list = append(list, Reading{Method: s.method, Path: s.path, Route: t.find(s.method, s.path), Counts: true, source: s.source})

	var err error
	for i := 0; i < len(list) && err == nil; i++ { // the list grows meanwhile
		if hasDotSegment(list[i].Path) {
			return list, errDotSegment
		}
		for bit := 0; bit < len(serverConventions) && err == nil; bit++ {
			list, err = t.derive(list, i, serverConventions[bit].read(list[i].Path), bit, false)
		}
	}
	for bit, c := range &frameworkConventions {
		for i, end := 0, len(list); (i < end || c.repeats && i < len(list)) && err == nil; i++ {
			list, err = t.derive(list, i, c.read(t, list[i].Path), firstFrameworkBit+bit, c.optional)
		}
	}
	var buffer [16]*Route
	for bit, c := range &routeConventions {
		for i, end := 0, len(list); i < end; i++ {
			if c.sparesNamed && list[i].Route != nil && list[i].Route.endsInLiteral() {
				continue
			}
			for _, r := range t.index.forPath(buffer[:0], list[i].Path) {
				if err == nil && r.matchesMethod(s.method) {
					list, err = t.derive(list, i, c.read(&r.Pattern, list[i].Path), firstRouteBit+bit, true)
				}
			}
		}
	}
	return list, err
}

// derive appends the reading with the path that a convention has made from list[i], and decides
// whether it counts. It appends nothing if the list already has an equal or stricter reading.
func (t *Table) derive(list []Reading, i int, path string, bit int, optional bool) ([]Reading, error) {
	from := &list[i]
	if path == from.Path || from.final {
		return list, nil
	}
	next := *from
	next.Path = path
	next.Route = t.find(from.Method, path)
	next.conventions = from.conventions | 1<<bit
	switch {
	case next.Route == from.Route:
	case next.Route != nil && !next.Route.matches(from.Path): // a route that the old path did not match, so not a fallback
		next.Counts = true
	case optional || !from.Counts:
		next.Counts = false
	case from.Route.spellsOut(from.Path, path): // the old route names the changed segment literally
		next.Counts = false
		next.final = true
	}
	for j := range list {
		if known := &list[j]; known.Path == path && (known.Counts || !next.Counts) && (next.final || !known.final) {
			return list, nil
		}
	}
	list = append(list, next)
	return list, checkSize(list)
}

func checkSize(list []Reading) error {
	size := 0
	for i := 1; i < len(list); i++ {
		size += len(list[i].Path)
	}
	if len(list) > maxReadings || size > maxBytes {
		return errTooMany
	}
	return nil
}
