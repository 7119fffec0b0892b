package route

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// Pattern is an http.ServeMux pattern without a host. It has its own matcher, because some conventions
// need to know whether a path would match if it were spelled differently.
type Pattern struct {
	Text     string
	method   string
	segments []segment // the last is empty for {$}
	subtree  bool      // it also matches whatever lies below the segments

	endsInIndex, endsInScript bool
}

type segment struct {
	literal   string // decoded
	canonical string // in the canonical form of a reading's path
	lenient   string // canonical, after all serverConventions
	wildcard  string // its name, or "" for a literal
}

// otherNotation matches the route syntax of Rails, Express, Flask, Django, Next.js and nginx. ServeMux
// would take that as literal text, and the route would guard nothing.
var otherNotation = regexp.MustCompile(`[/.(]:|/\[|<.*>|\(.*\|.*\)|[*?#\s]|\$$|\{[^}]*:`)

// Parse reads a pattern.
func Parse(text string) (Pattern, error) {
	p := Pattern{Text: text}
	path := text
	if i := strings.IndexAny(text, " \t"); i >= 0 && text[0] != '/' {
		p.method = text[:i]
		path = strings.TrimLeft(text[i:], " \t")
	}
	switch {
	case !strings.HasPrefix(path, "/"):
		return p, errors.New("must be a path that begins with a slash, with or without one method before it")
	case slices.Contains([]string{"ANY", "ALL", "*", http.MethodConnect}, strings.ToUpper(p.method)) || strings.ContainsAny(p.method, "|,+&"):
		return p, errors.New("must have one method that requests use, such as POST; leave the method out to match them all")
	case p.method != strings.ToUpper(p.method):
		return p, errors.New("must have its method in capitals")
	case otherNotation.MatchString(path):
		return p, errors.New("has a space, a query or another router's notation, such as :id, <id> or *, which would match only itself. " +
			"Write {id} for one segment, and a final slash for all below a path. Percent-encode a character that is meant as text")
	}
	if err := register(http.NewServeMux(), text); err != nil {
		_, reason, _ := strings.Cut(err.Error(), `": `)
		return p, errors.New("is not a pattern of http.ServeMux: " + reason)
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
			canonical := canonicalPath("/" + part)
			lenient := mostLenient(canonical)
			if err != nil || hasControl(literal) || lenient == "/" || strings.Count(lenient, "/") != 1 {
				return p, errors.New("has a segment that is empty, is only dots, or holds a slash or a control character")
			}
			p.segments = append(p.segments, segment{literal: literal, canonical: canonical[1:], lenient: lenient[1:]})
		}
	}
	if last := len(p.segments) - 1; last >= 0 && !p.subtree {
		name := strings.ToLower(p.segments[last].lenient)
		p.endsInIndex = isIndexFile(name)
		p.endsInScript = strings.HasSuffix(name, ".php")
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

// WildcardAt returns the index of the single-segment wildcard with that name, or -1.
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

func (p *Pattern) matchesMethod(method string) bool {
	return p.method == "" || p.method == method || p.method == http.MethodGet && method == http.MethodHead
}

// matches reports whether ServeMux would match the path of a reading.
func (p *Pattern) matches(path string) bool {
	rest, ok := matchPrefix(p.segments, path, func(s *segment, text string) bool { return decodesTo(text, s.literal) })
	return ok && p.subtree == (rest != "")
}

// matchPrefixFold is matchPrefix for a case-insensitive server.
func matchPrefixFold(segments []segment, path string) (rest string, ok bool) {
	return matchPrefix(segments, path, func(s *segment, text string) bool {
		return strings.EqualFold(text, s.lenient) || text == s.canonical
	})
}

// matchPrefix matches segments against the start of a path. It returns the rest, which is empty or
// begins with a slash.
func matchPrefix(segments []segment, path string, same func(*segment, string) bool) (rest string, ok bool) {
	for i := range segments {
		if path == "" {
			return "", false
		}
		var text string
		text, path = firstSegment(path)
		if s := &segments[i]; s.wildcard == "" && !same(s, text) || s.wildcard != "" && text == "" {
			return "", false
		}
	}
	return path, true
}

// withoutFinalSlash returns the segments without a trailing slash, and whether the pattern has one.
func (p *Pattern) withoutFinalSlash() (segments []segment, folder bool) {
	if n := len(p.segments); n > 0 && p.segments[n-1] == (segment{}) {
		return p.segments[:n-1], true
	}
	return p.segments, p.subtree
}

// endsInLiteral reports whether the pattern spells out the last segment of the paths that it matches.
func (p *Pattern) endsInLiteral() bool {
	return !p.subtree && p.segments[len(p.segments)-1].literal != ""
}

// spellsOut reports whether the first difference between two paths is in a segment that the pattern
// has as a literal, and not as a wildcard.
func (p *Pattern) spellsOut(from, to string) bool {
	same := 0
	for same < min(len(from), len(to)) && from[same] == to[same] {
		same++
	}
	i := strings.Count(from[:same], "/") - 1
	return i < len(p.segments) && p.segments[i].literal != "" && decodesTo(segmentAt(from, i), p.segments[i].literal)
}
