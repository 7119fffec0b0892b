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
	maxBytes    = 512 << 10 // of all their paths
)

// No browser or ordinary client causes these errors. They hold no part of the request.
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

	// Counts is false for an optional reading that has merely fallen to a wider route, or to
	// none. /style.css must not be closed because Rails would read it as /style.
	Counts bool

	final       bool // it only renames what its route spells out, so no convention goes on from it
	source      source
	conventions uint32 // a bit for each that has been applied
}

// Covers reports whether a request that passes r's route surely passes other's, which it has.
func (r *Reading) Covers(other *Reading) bool {
	return r.Counts && r.Route.Covers(other.Route) && !slices.ContainsFunc(other.Route.Guards, func(g Guard) bool {
		return g.Wildcard != "" && r.Subject(g.Wildcard) != other.Subject(g.Wildcard)
	})
}

// The bits of the three lists of conventions follow each other.
const (
	firstFrameworkBit = len(serverConventions)
	firstRouteBit     = firstFrameworkBit + len(frameworkConventions)
)

// How names what has led to the reading, and quotes nothing of the request.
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

// Read fills an empty list with the readings of r, the plain one first. fields are the methods
// that its body names. It allocates nothing for a request with one reading, if list has room.
func (t *Table) Read(list []Reading, r *http.Request, fields ...string) ([]Reading, error) {
	raw, _, _ := strings.Cut(r.RequestURI, "?")
	if !strings.HasPrefix(raw, "/") || strings.EqualFold(r.Method, http.MethodConnect) {
		return list, errNotAPath
	}
	var room [1]start
	starts, err := t.starts(append(room[:0], start{r.Method, spellDecoded(raw, r.URL.Path), 0}), r, fields)
	for i := 0; i < len(starts) && err == nil; i++ {
		var more []Reading
		more, err = t.expand(list[len(list):], starts[i])
		if list = append(list, more...); err == nil {
			err = checkSize(list)
		}
	}
	return list, err
}

// expand fills an empty list with a reading that the request states, and all that conventions make of it.
func (t *Table) expand(list []Reading, s start) ([]Reading, error) {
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
	for bit, c := range &routeConventions {
		for i, end := 0, len(list); i < end; i++ {
			for _, r := range t.routes {
				if err == nil && r.takes(s.method) {
					list, err = t.derive(list, i, c.read(&r.Pattern, list[i].Path), firstRouteBit+bit, true)
				}
			}
		}
	}
	return list, err
}

// derive adds the path that a convention has made of list[i]'s.
func (t *Table) derive(list []Reading, i int, path string, bit int, optional bool) ([]Reading, error) {
	from := &list[i]
	if path == from.Path || from.final {
		return list, nil
	}
	next := *from
	next.Path, next.Route, next.conventions = path, t.find(from.Method, path), from.conventions|1<<bit
	switch {
	case next.Route == from.Route:
	case next.Route != nil && !next.Route.matches(from.Path): // it is not a wider one
		next.Counts = true
	case optional || !from.Counts:
		next.Counts = false
	case from.Route.spellsOut(from.Path, path): // the operator has thought of this very name
		next.Counts, next.final = false, true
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
