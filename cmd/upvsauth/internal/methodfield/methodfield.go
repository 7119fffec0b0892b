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

// maxValue is longer than any method.
const maxValue = 32

// A scanner is given a body piece by piece.
type scanner interface {
	// scan returns how many of the last bytes so far belong to a value that has yet to end.
	scan(piece []byte) (open int)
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

// mayName is false of nearly every query, and allocates nothing.
func mayName(query string) bool {
	s := formScanner{}
	for i := range len(query) {
		if s.step(query[i]); s.name.isField() {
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
	// Rack reads a body without a type as a form, and Connection can remove the type on the way.
	if strings.Contains(text, "urlencoded") || text == "" || !isLetter(text[0]) ||
		strings.Contains(strings.ToLower(strings.Join(h["Connection"], ",")), "content-type") {
		kinds = append(kinds, form)
	}
	if strings.Contains(text, "multipart/") {
		kinds = append(kinds, multipart)
	}
	if strings.Contains(text, "/json") || strings.Contains(text, "+json") { // as Laravel asks
		kinds = append(kinds, json)
	}
	_, charset, _ := strings.Cut(text, "charset")
	switch {
	case len(kinds) == 0:
		return opaque
	case len(kinds) > 1 || charset != "" && otherCharset.MatchString(charset): // Express would convert it
		return unsearchable
	}
	return kinds[0]
}

// plainBoundary has no character at which parsers end it differently.
var plainBoundary = regexp.MustCompile(`(?i); *boundary=(?:(` + boundaryText + `)|"(` + boundaryText + `)")(?:;|$)`)

const boundaryText = `[\w'()+./:=?*~$!#-]{1,200}`

// boundaryOf returns "" unless every parser finds the same. PHP takes the first place where the
// word stands, and looks for it in lower case first.
func boundaryOf(h http.Header) string {
	text := strings.Join(h["Content-Type"], ",")
	m := plainBoundary.FindStringSubmatchIndex(text)
	if m == nil {
		return ""
	}
	start, end := max(m[2], m[4]), max(m[3], m[5])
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

// name follows a field's decoded name, byte by byte. PHP reads a dot as an underscore, and ends
// a name at a zero byte. Rack and Express drop brackets, and Express a byte order mark.
type name int

const (
	nameIsWhole name = name(len("_method"))
	nameIsField name = nameIsWhole + 1 // whatever follows
	nameIsOther name = -1
)

func (n name) next(c byte) name {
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

func (n name) isField() bool { return n >= nameIsWhole }

// report passes on a value in capitals. One with anything but letters and hyphens may become
// any method: Rack drops a final zero byte, and Ruby's capital of ſ is S.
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
	var n name
	for _, c := range text {
		n = n.next(c)
	}
	return n.isField()
}
