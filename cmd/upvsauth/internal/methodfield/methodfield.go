// Package methodfield finds the field _method, by which Rails, Laravel, Symfony and Express let
// a POST stand for another method.
//
// It searches a body as it streams, in constant memory. It never decides which of several
// fields a framework would take, or how one would read a malformed body: it reports every
// field, and reports [Any] wherever parsers could disagree.
package methodfield

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
)

// Any is reported for a body that cannot be searched, and for a value that cannot be read.
const Any = "*"

// maxValue limits the length of a value. It is longer than any HTTP method.
const maxValue = 32

// A scanner searches a body that it is given in chunks.
type scanner interface {
	// scan reads a chunk. It returns how many of the last bytes so far belong to an unfinished _method
	// value, and so must not be passed on yet.
	scan(piece []byte) (pending int)
	end()
}

// InQuery returns the methods that a raw query names.
func InQuery(query string) []string {
	if !mayName(query) {
		return nil
	}
	var methods []string
	s := formScanner{found: func(method string) { methods = append(methods, method) }}
	s.scan([]byte(query))
	s.end()
	return methods
}

// mayName reports whether the query may have a _method field. It is the fast path: it allocates
// nothing, and is false for nearly every query.
func mayName(query string) bool {
	s := formScanner{}
	for i := range len(query) {
		s.step(query[i])
		if s.name.isField() {
			return true
		}
	}
	return false
}

// MayHold reports whether some framework would look for the field in r's body.
func MayHold(r *http.Request) bool {
	return r.ContentLength != 0 && strings.EqualFold(r.Method, http.MethodPost) && kindOf(r.Header) != opaque
}

type kind int

const (
	opaque kind = iota // no framework takes fields from it
	form
	multipart
	json
	unsearchable
)

var otherCharset = regexp.MustCompile(`utf.?(7|16|32)|ucs|unicode`)

func kindOf(h http.Header) kind {
	text := strings.ToLower(strings.Join(h["Content-Type"], ","))
	var kinds []kind
	// Rack parses a body without a Content-Type as a form. The type is also lost on the way if the
	// Connection header names it.
	if strings.Contains(text, "urlencoded") || text == "" || !isLetter(text[0]) ||
		strings.Contains(strings.ToLower(strings.Join(h["Connection"], ",")), "content-type") {
		kinds = append(kinds, form)
	}
	if strings.Contains(text, "multipart/") {
		kinds = append(kinds, multipart)
	}
	if strings.Contains(text, "/json") || strings.Contains(text, "+json") { // the same test as Laravel's
		kinds = append(kinds, json)
	}
	_, charset, _ := strings.Cut(text, "charset")
	switch {
	case len(kinds) == 0:
		return opaque
	case len(kinds) > 1 || charset != "" && otherCharset.MatchString(charset): // Express would transcode such a charset
		return unsearchable
	}
	return kinds[0]
}

// plainBoundary matches a boundary parameter that has no character on which parsers disagree.
var plainBoundary = regexp.MustCompile(`(?i); *boundary=(?:(` + boundaryText + `)|"(` + boundaryText + `)")(?:;|$)`)

const boundaryText = `[\w'()+./:=?*~$!#-]{1,200}`

// boundaryOf returns the multipart boundary, or "" if parsers could disagree on it. PHP uses the first
// occurrence of the word "boundary" anywhere in the header, and prefers one in lower case.
func boundaryOf(h http.Header) string {
	text := strings.Join(h["Content-Type"], ",")
	m := plainBoundary.FindStringSubmatchIndex(text)
	if m == nil {
		return ""
	}
	start := max(m[2], m[4])
	end := max(m[3], m[5])
	if strings.Count(strings.ToLower(text[:start]+text[end:]), "boundary") != 1 || strings.Index(text, "boundary") >= start {
		return ""
	}
	return text[start:end]
}

// newScanner returns nil for a body that cannot be searched.
func newScanner(h http.Header, found func(method string)) scanner {
	switch kindOf(h) {
	case form:
		return &formScanner{found: found}
	case json:
		return &jsonScanner{found: found}
	case multipart:
		if boundary := boundaryOf(h); boundary != "" {
			return &multipartScanner{found: found, delimiter: []byte("--" + boundary)}
		}
	default:
	}
	return nil
}

// nameState is a state machine that matches a field's decoded name against _method, byte by byte. From
// 0 to nameIsWhole it is the number of bytes matched. PHP reads a dot as an underscore, and ends a
// name at a NUL byte. Rack and Express drop brackets, and Express drops a byte order mark.
type nameState int

const (
	nameIsWhole nameState = nameState(len("_method"))
	nameIsField nameState = nameIsWhole + 1 // the name matches, whatever follows
	nameIsOther nameState = -1
)

func (n nameState) next(c byte) nameState {
	switch {
	case n == nameIsOther || n == nameIsField:
		return n
	case n == 0 && strings.IndexByte(" []\xEF\xBB\xBF", c) >= 0:
		return 0
	case n == 0 && (c == '_' || c == '.'), n > 0 && n < nameIsWhole && c|0x20 == "_method"[n]:
		return n + 1
	case n == nameIsWhole && (c == '[' || c == ']' || c == 0):
		return nameIsField
	}
	return nameIsOther
}

func (n nameState) isField() bool { return n >= nameIsWhole }

// report calls found with the value in upper case. It reports Any for a value that is too long, or has
// anything but ASCII letters and hyphens, because a framework might turn that into any method: Rack
// drops a final NUL byte, and Ruby upper-cases ſ to S.
func report(found func(string), value []byte) {
	switch {
	case len(value) == 0:
	case len(value) > maxValue || slices.ContainsFunc(value, func(c byte) bool { return !isLetter(c) && c != '-' }):
		found(Any)
	default:
		found(strings.ToUpper(string(value)))
	}
}

func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }

func isField(text []byte) bool {
	var n nameState
	for _, c := range text {
		n = n.next(c)
	}
	return n.isField()
}
