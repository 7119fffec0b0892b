package methodfield

import "github.com/go-json-experiment/json/jsontext"

// maxString is the length of a JSON string of maxValue bytes, each of them escaped. The field's name
// fits too.
const maxString = len(`""`) + maxValue*len(`\u0000`)

// jsonScanner searches the top-level members, where Laravel and Express look. It tracks only strings
// and nesting depth, because a real decoder would hold a long string in memory. It need not validate,
// because a framework finds no field in invalid JSON.
type jsonScanner struct {
	found func(string)

	depth             int
	inString, escaped bool
	text              []byte // the last string of the top level, cut after maxString
	atValue           bool   // the next value is that of _method
}

func (s *jsonScanner) scan(piece []byte) int {
	for _, c := range piece {
		if s.inString {
			s.stringByte(c)
		} else {
			s.otherByte(c)
		}
	}
	if s.atValue && s.inString {
		return len(s.text)
	}
	return 0
}

func (s *jsonScanner) stringByte(c byte) {
	if s.depth == 1 && len(s.text) <= maxString {
		s.text = append(s.text, c)
	}
	s.inString = s.escaped || c != '"'
	s.escaped = !s.escaped && c == '\\'
	if s.atValue && (!s.inString || len(s.text) > maxString) {
		s.atValue = false
		if value, err := jsontext.AppendUnquote(nil, s.text); err != nil {
			s.found(Any)
		} else {
			report(s.found, value)
		}
	}
}

func (s *jsonScanner) otherByte(c byte) {
	switch c {
	case '"':
		s.inString = true
		s.text = append(s.text[:0], c)
	case ':':
		s.atValue = s.depth == 1 && s.textIsField()
	case '[', '{':
		s.depth++
		if s.atValue { // Express takes the first element of an array
			s.atValue = false
			s.found(Any)
		}
	case ']', '}':
		s.depth--
	case ',':
		s.atValue = false
	}
}

func (s *jsonScanner) textIsField() bool {
	var buffer [maxString]byte
	text, err := jsontext.AppendUnquote(buffer[:0], s.text)
	return err == nil && isField(text)
}

func (s *jsonScanner) end() {}
