package methodfield

import "github.com/go-json-experiment/json/jsontext"

// maxString holds a value of maxValue bytes, or the field's name, with every byte escaped.
const maxString = len(`""`) + maxValue*len(`\u0000`)

// jsonScanner searches the members of the top level, where Laravel and Express look. It only
// follows strings and depth, because a decoder would hold a long string in memory, and a body
// that is not JSON gives a framework no field.
type jsonScanner struct {
	found func(string)

	depth             int
	inString, escaped bool
	text              []byte // the last string of the top level, cut after maxString
	atValue           bool   // of the field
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
	s.inString, s.escaped = s.escaped || c != '"', !s.escaped && c == '\\'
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
		s.inString, s.text = true, append(s.text[:0], c)
	case ':':
		s.atValue = s.depth == 1 && s.textIsField()
	case '[', '{':
		if s.depth++; s.atValue { // Express takes the first of a list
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
	var room [maxString]byte
	text, err := jsontext.AppendUnquote(room[:0], s.text)
	return err == nil && isField(text)
}

func (s *jsonScanner) end() {}
