package methodfield

// formScanner searches a query, or a body of the type application/x-www-form-urlencoded.
type formScanner struct {
	found func(string)

	name    nameState
	inValue bool
	value   [maxValue + 1]byte
	size    int // bytes of the decoded value so far
	pending int // raw bytes of the unfinished value, with its =

	escape, code byte // how many bytes of a percent-escape have been read, and its value so far
}

func (s *formScanner) scan(piece []byte) int {
	for _, c := range piece {
		s.step(c)
	}
	return s.pending
}

func (s *formScanner) step(c byte) {
	if c == '&' || c == ';' { // Rack 2 and older Python split at both
		if c == ';' && s.name == nameIsField && !s.inValue { // PHP does not split here, so its value for the field comes later
			s.found(Any)
		}
		s.end()
		return
	}
	if s.name == nameIsOther {
		return
	}
	if s.inValue {
		s.pending++
	}
	if s.escape > 0 {
		if digit, ok := hexDigit(c); ok {
			s.code = s.code<<4 | digit
			s.escape = (s.escape + 1) % 3
			if s.escape == 0 {
				s.decoded(s.code)
			}
			return
		}
		s.escape = 0
		s.decoded('%')
	}
	switch {
	case c == '%':
		s.escape = 1
		s.code = 0
	case c == '+':
		s.decoded(' ')
	case c == '=' && !s.inValue && s.name.isField():
		s.inValue = true
		s.pending = 1
	default:
		s.decoded(c)
	}
}

func (s *formScanner) decoded(c byte) {
	if !s.inValue {
		s.name = s.name.next(c)
		return
	}
	s.value[s.size] = c
	s.size++
	if s.size > maxValue {
		s.end()
		s.name = nameIsOther
	}
}

func (s *formScanner) end() {
	if s.inValue {
		report(s.found, s.value[:s.size])
	}
	s.name = 0
	s.inValue = false
	s.size = 0
	s.pending = 0
	s.escape = 0
}

func hexDigit(c byte) (byte, bool) {
	switch {
	case '0' <= c && c <= '9':
		return c - '0', true
	case 'a' <= c|0x20 && c|0x20 <= 'f':
		return (c | 0x20) - 'a' + 10, true
	}
	return 0, false
}
