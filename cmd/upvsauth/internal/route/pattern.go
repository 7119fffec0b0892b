// Package route finds the route of a request, and refuses a request that the
// service behind the gateway could take for another route.
package route

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// Pattern is one of http.ServeMux, without a host. It has a matcher of its own,
// because the check needs every route that could match, and not only the best.
type Pattern struct {
	Text     string
	method   string
	segments []segment
	subtree  bool // it also matches whatever lies below the segments
}

type segment struct {
	literal, folded string
	wildcard        string // its name, or "" for a literal
}

// Parse reads a pattern.
func Parse(text string) (Pattern, error) {
	if err := register(http.NewServeMux(), text); err != nil && strings.Contains(text, "/") {
		_, reason, _ := strings.Cut(err.Error(), `": `)
		return Pattern{}, errors.New("is not a pattern of http.ServeMux: " + reason)
	}
	p, path := Pattern{Text: text}, text
	if i := strings.IndexAny(text, " \t"); i >= 0 {
		p.method, path = text[:i], strings.TrimLeft(text[i:], " \t")
	}
	switch {
	case !strings.HasPrefix(path, "/"):
		return p, errors.New("must be a path that begins with a slash, with or without a method before it")
	case p.method != strings.ToUpper(p.method):
		return p, errors.New("must have its method in capitals")
	case strings.ContainsAny(path, "*?# \t"):
		return p, errors.New("has *, ?, # or a space, which would match only itself; end a path with a slash to match all below it")
	}
	parts := strings.Split(path[1:], "/")
	for i, part := range parts {
		name, isWildcard := strings.CutPrefix(strings.TrimSuffix(part, "}"), "{")
		switch {
		case i == len(parts)-1 && (part == "" || isWildcard && strings.HasSuffix(name, "...")):
			p.subtree = true
		case part == "{$}":
			p.segments = append(p.segments, segment{})
		case isWildcard:
			p.segments = append(p.segments, segment{wildcard: name})
		default:
			literal, err := url.PathUnescape(part)
			folded, ok := fold(literal)
			if err != nil || !ok || folded == "" {
				return p, errors.New("has a segment that no request may have")
			}
			p.segments = append(p.segments, segment{literal: literal, folded: folded})
		}
	}
	return p, nil
}

func register(mux *http.ServeMux, pattern string) (err error) {
	defer func() {
		if fault := recover(); fault != nil {
			err = fmt.Errorf("%v", fault)
		}
	}()
	mux.Handle(pattern, http.NotFoundHandler())
	return nil
}

// Conflicts reports whether a request could match both, with neither more specific.
func (p *Pattern) Conflicts(other *Pattern) bool {
	mux := http.NewServeMux()
	return register(mux, p.Text) != nil || register(mux, other.Text) != nil
}

// WildcardAt returns the index of the single segment with that name, or -1.
func (p *Pattern) WildcardAt(name string) int {
	return slices.IndexFunc(p.segments, func(s segment) bool { return name != "" && s.wildcard == name })
}

// rank is higher for the more specific of two patterns that overlap without conflict.
func (p *Pattern) rank() int {
	rank := len(p.segments)
	for _, s := range p.segments {
		if s.wildcard == "" {
			rank++
		}
	}
	for _, narrower := range []bool{!p.subtree, p.method != "", p.method == http.MethodHead} {
		if narrower {
			rank++
		}
	}
	return rank
}

func (p *Pattern) takes(method string) bool {
	return p.method == "" || p.method == method || p.method == http.MethodGet && method == http.MethodHead
}

// matches takes decoded segments, of which the last is empty after a final slash.
func (p *Pattern) matches(path []string) bool {
	if p.subtree && len(path) <= len(p.segments) || !p.subtree && len(path) != len(p.segments) {
		return false
	}
	for i, s := range p.segments {
		if s.wildcard == "" && path[i] != s.literal || s.wildcard != "" && path[i] == "" {
			return false
		}
	}
	return true
}

// trunk is the segments without a final slash.
func (p *Pattern) trunk() []segment {
	if n := len(p.segments); n > 0 && p.segments[n-1] == (segment{}) {
		return p.segments[:n-1]
	}
	return p.segments
}

// couldMatch takes folded segments, without a final slash.
func (p *Pattern) couldMatch(folded []string) bool {
	trunk := p.trunk()
	if len(folded) < len(trunk) || !p.subtree && len(folded) > len(trunk) {
		return false
	}
	for i, s := range trunk {
		if s.wildcard == "" && folded[i] != s.folded {
			return false
		}
	}
	return true
}

// names reports whether the pattern spells out the path's segment i.
func (p *Pattern) names(i int) bool { return i < len(p.segments) && p.segments[i].wildcard == "" }
