package route

import (
	"strings"
	"unicode"
)

// index is a trie of routes by their segments. It only narrows the search, so that neither a request
// nor a new route is compared with every route. Callers still match each candidate.
type index struct {
	routes   []*Route
	literals map[segmentKey]*index
	wildcard *index
}

// segmentKey is a hash that is the same for all spellings of a segment that could match one route.
type segmentKey uint32

// keyOf ignores case, and stops at the first character that a convention may decode or cut at.
func keyOf(text string) (key segmentKey) {
	if i := strings.IndexAny(text, keptEscaped); i >= 0 {
		text = text[:i]
	}
	for _, r := range text {
		for unicode.SimpleFold(r) > r { // find the highest rune that strings.EqualFold takes as the same
			r = unicode.SimpleFold(r)
		}
		key = key*16777619 + segmentKey(r) //nolint:gosec // a rune is not negative
	}
	return key
}

// key returns false if the segment matches texts with different keys.
func (s *segment) key() (key segmentKey, ok bool) {
	key = keyOf(s.canonical)
	return key, s.wildcard == "" && key == keyOf(s.lenient)
}

// indexedSegments leaves out a final slash or index file, which routeConventions can add to a path.
func (p *Pattern) indexedSegments() []segment {
	if p.endsInIndex {
		return p.segments[:len(p.segments)-1]
	}
	segments, _ := p.withoutFinalSlash()
	return segments
}

func (x *index) add(r *Route) {
	for _, s := range r.indexedSegments() {
		x = x.child(&s)
	}
	x.routes = append(x.routes, r)
}

// child returns the node for a segment, and makes it if there is none.
func (x *index) child(s *segment) *index {
	key, ok := s.key()
	if !ok {
		if x.wildcard == nil {
			x.wildcard = &index{}
		}
		return x.wildcard
	}
	if x.literals == nil {
		x.literals = map[segmentKey]*index{}
	}
	if x.literals[key] == nil {
		x.literals[key] = &index{}
	}
	return x.literals[key]
}

// forPath appends the routes that could match path, as it is or after one of the routeConventions.
func (x *index) forPath(list []*Route, path string) []*Route {
	if x == nil {
		return list
	}
	list = append(list, x.routes...)
	if path == "" {
		return list
	}
	text, rest := firstSegment(path)
	if x.literals != nil {
		list = x.literals[keyOf(text)].forPath(list, rest)
	}
	return x.wildcard.forPath(list, rest)
}

// forPattern appends the routes that could share a path with a pattern's segments, in no fixed order.
func (x *index) forPattern(list []*Route, segments []segment) []*Route {
	if x == nil {
		return list
	}
	list = append(list, x.routes...)
	rest := segments[min(1, len(segments)):]
	list = x.wildcard.forPattern(list, rest)
	if len(segments) > 0 {
		if key, ok := segments[0].key(); ok {
			return x.literals[key].forPattern(list, rest)
		}
	}
	for _, child := range x.literals {
		list = child.forPattern(list, rest)
	}
	return list
}
