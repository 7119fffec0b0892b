package methodfield

// formScanner searches a query, or a body of the type application/x-www-form-urlencoded.
type formScanner struct {
	found func(string)

	name    name
	inValue bool
	value   [maxValue + 1]byte
	size    int // of the decoded value
	open    int // of the raw one

	escape, code byte // how many bytes of an escape have come, and their value
}

func (s *formScanner) scan(piece []byte) int {
	for _, c := range piece {
		s.step(c)
	}
	return s.open
}

func (s *formScanner) step(c byte) {
	if c == '&' || c == ';' { // Rack 2 and older Python split at both
		if c == ';' && s.name == nameIsField && !s.inValue { // and PHP has yet to reach the value
			s.found(Any)
		}
		s.end()
		return
	}
	if s.name == nameIsOther {
		return
	}
	if s.inValue {
		s.open++
	}
	if s.escape > 0 {
		if digit, ok := hexDigit(c); ok {
			if s.code, s.escape = s.code<<4|digit, (s.escape+1)%3; s.escape == 0 {
				s.decoded(s.code)
			}
			return
		}
		s.escape = 0
		s.decoded('%')
	}
	switch {
	case c == '%':
		s.escape, s.code = 1, 0
	case c == '+':
		s.decoded(' ')
	case c == '=' && !s.inValue && s.name.isField():
		s.inValue, s.open = true, 1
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
	if s.size++; s.size > maxValue {
		s.end()
		s.name = nameIsOther
	}
}

func (s *formScanner) end() {
	if s.inValue {
		report(s.found, s.value[:s.size])
	}
	s.name, s.inValue, s.size, s.open, s.escape = 0, false, 0, 0, 0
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
