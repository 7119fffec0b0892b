package methodfield

import (
	"bytes"
	"regexp"
)

// maxHead limits the headers of one part. It is far more than a browser sends.
const maxHead = 16 << 10

var (
	lineEnd = []byte("\r\n")
	headEnd = []byte("\r\n\r\n")
)

// multipartScanner searches a multipart body. It takes every occurrence of the delimiter as the start
// of a part, because Rack needs no line break before a delimiter, and PHP keeps reading after the
// closing one.
type multipartScanner struct {
	found     func(string)
	delimiter []byte

	in   section
	held []byte // bytes that cannot be parsed until more arrive
}

type section int

const (
	inContent section = iota
	inHead            // in a part's headers
	inValue           // in the value of _method
	givenUp
)

func (s *multipartScanner) scan(piece []byte) int {
	s.held = append(s.held, piece...)
	rest := s.held
	for more := true; more; {
		rest, more = s.advance(rest)
	}
	s.held = s.held[:copy(s.held, rest)]
	if s.in == inValue {
		return len(s.held)
	}
	return 0
}

// advance reads one section, and reports whether it has ended.
func (s *multipartScanner) advance(text []byte) (rest []byte, ended bool) {
	switch s.in {
	case inContent:
		_, rest, ended = bytes.Cut(text, s.delimiter)
		if !ended {
			return text[max(len(text)-len(s.delimiter), 0):], false
		}
		s.in = inHead
		return rest, true
	case inHead:
		return s.head(text)
	case inValue:
		value, _, ended := bytes.Cut(text, s.delimiter)
		if !ended && len(text) < maxValue+len(lineEnd)+len(s.delimiter) {
			return text, false
		}
		s.in = inContent
		report(s.found, bytes.TrimSuffix(value, lineEnd))
		return text, true
	default:
		return nil, false
	}
}

func (s *multipartScanner) head(text []byte) (rest []byte, ended bool) {
	// Rack looks for the empty line only after the delimiter's own line has ended.
	lines, regular := bytes.CutPrefix(bytes.TrimPrefix(text, []byte("--")), lineEnd)
	head, rest, ended := bytes.Cut(lines, headEnd)
	switch {
	case ended && !regular, len(head) > maxHead, bytes.Contains(head, s.delimiter):
		return s.giveUp()
	case !ended && hasBareLF(head) && mayNameTheField(head): // PHP accepts a bare LF, and may be reading the value by now
		return s.giveUp()
	case !ended:
		return text, false
	}
	s.in = inContent
	if !mayNameTheField(head) {
		return rest, true
	}
	plain := plainHead.FindSubmatch(append(head[:len(head):len(head)], lineEnd...))
	if plain == nil {
		return s.giveUp()
	}
	if isField(bytes.Trim(plain[1], `"`)) {
		s.in = inValue
	}
	return rest, true
}

func (s *multipartScanner) giveUp() ([]byte, bool) {
	s.in = givenUp
	s.found(Any)
	return nil, false
}

func (s *multipartScanner) end() {
	switch {
	case s.in == inValue:
		report(s.found, bytes.TrimSuffix(s.held, lineEnd))
	case s.in == inHead && mayNameTheField(s.held):
		s.giveUp()
	}
}

func hasBareLF(head []byte) bool {
	return bytes.Count(head, lineEnd[1:]) > bytes.Count(head, lineEnd)
}

// plainHead matches part headers that every parser reads alike, and that declare no encoding of the
// content.
var plainHead = regexp.MustCompile(`(?i)^` + plainLines +
	`content-disposition: *form-data; *name=("[^"\\;=\r\n]*"|[\w.-]+)(?:; *filename\*?=(?:[^;\r\n]*|"[^"\\=\r\n]*"))*\r\n` + plainLines + `$`)

const plainLines = `(?:content-(?:type: *[\w/+.-]+(?:; *charset="?(?:utf-?8|us-ascii|iso-8859-\d+|windows-\d+)"?)?|length: *\d+|id: *[\w.@<>-]+|transfer-encoding: *(?:binary|[78]bit))\r\n)*`

// mayNameTheField reports whether any parser could find the name _method in a part's headers. Parsers
// drop quotes, backslashes and line breaks in different ways, and some decode RFC 2231 and RFC 2047.
func mayNameTheField(head []byte) bool {
	bare := make([]byte, 0, len(head))
	for _, c := range head {
		if isLetter(c) {
			bare = append(bare, c|0x20)
		} else if c == '*' || c == '=' || c == '?' {
			bare = append(bare, c)
		}
	}
	bare = bytes.ReplaceAll(bare, []byte("filename"), nil)
	return bytes.Contains(bare, []byte("method")) || bytes.Contains(bare, []byte("name*")) || bytes.Contains(bare, []byte("name==?"))
}
