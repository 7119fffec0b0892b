package route

import (
	"strconv"
	"strings"
	"unicode"
)

// keptEscaped are the characters that some server treats differently when they are percent-encoded. In
// the canonical form of a path, which readings use, these keep their encoding and all others are
// decoded. Spellings that no server tells apart then compare equal.
const keptEscaped = `/%;\.#`

// canonicalPath returns the canonical form of a raw path. A percent sign that begins no valid escape
// is taken literally.
func canonicalPath(raw string) string {
	if isCanonical(raw) {
		return raw
	}
	var path strings.Builder
	path.Grow(len(raw))
	for raw != "" {
		c, size := nextByte(raw)
		if raw[0] == '%' && strings.IndexByte(keptEscaped, c) >= 0 {
			const digits = "0123456789ABCDEF"
			path.Write([]byte{'%', digits[c>>4], digits[c&15]})
		} else {
			path.WriteByte(c)
		}
		raw = raw[size:]
	}
	return path.String()
}

func isCanonical(path string) bool {
	for i := strings.IndexByte(path, '%'); i >= 0; i = strings.IndexByte(path, '%') {
		c, size := nextByte(path[i:])
		if size == 1 || path[i+2] >= 'a' || strings.IndexByte(keptEscaped, c) < 0 {
			return false
		}
		path = path[i+size:]
	}
	return true
}

// canonicalFromDecoded is canonicalPath, but avoids the allocation by returning the path that net/http
// has decoded, if that is the canonical form.
func canonicalFromDecoded(raw, decoded string) string {
	for rest := raw; strings.Contains(rest, "%"); {
		rest = rest[strings.IndexByte(rest, '%'):]
		c, size := nextByte(rest)
		rest = rest[size:]
		if strings.IndexByte(keptEscaped, c) >= 0 {
			return canonicalPath(raw)
		}
	}
	if !decodesTo(raw, decoded) {
		return canonicalPath(raw)
	}
	return decoded
}

// nextByte decodes the first byte or percent-escape of text, which must not be empty.
func nextByte(text string) (c byte, size int) {
	if text[0] == '%' && len(text) >= 3 && isHex(text[1]) && isHex(text[2]) {
		code, _ := strconv.ParseUint(text[1:3], 16, 8)
		return byte(code), 3
	}
	return text[0], 1
}

func isHex(c byte) bool { return '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'f' }

// decodesTo reports whether text, decoded once, is want.
func decodesTo(text, want string) bool {
	if len(text) <= len(want) {
		return text == want && !strings.Contains(text, "%")
	}
	for text != "" && want != "" {
		c, size := nextByte(text)
		if c != want[0] {
			return false
		}
		text = text[size:]
		want = want[1:]
	}
	return text == want
}

// firstSegment splits off the first segment of a path, which must begin with a slash.
func firstSegment(path string) (text, rest string) {
	if i := strings.IndexByte(path[1:], '/'); i >= 0 {
		return path[1 : i+1], path[i+1:]
	}
	return path[1:], ""
}

// segmentAt returns the segment at index i, or "" if the path is too short.
func segmentAt(path string, i int) (text string) {
	for ; i >= 0; i-- {
		if path == "" {
			return ""
		}
		text, path = firstSegment(path)
	}
	return text
}

// eachSegment changes the segments of a path, and allocates only if one does change.
func eachSegment(path string, change func(string) string) string {
	for rest := path; rest != ""; {
		var text string
		text, rest = firstSegment(rest)
		if change(text) != text {
			segments := strings.Split(path, "/")
			for i := range segments {
				segments[i] = change(segments[i])
			}
			return strings.Join(segments, "/")
		}
	}
	return path
}

// indexFold is a case-insensitive strings.Index. want must be ASCII.
func indexFold(text, want string) int {
	for i := 0; i+len(want) <= len(text); i++ {
		if text[i]|0x20 == want[0]|0x20 && strings.EqualFold(text[i:i+len(want)], want) {
			return i
		}
	}
	return -1
}

func hasControl(path string) bool { return strings.ContainsFunc(path, unicode.IsControl) }

// hasDotSegment reports whether a segment is "." or "..". It ignores trailing spaces, which Windows
// drops.
func hasDotSegment(path string) bool {
	for path != "" {
		var text string
		text, path = firstSegment(path)
		text = strings.TrimRightFunc(text, unicode.IsSpace)
		if text == "." || text == ".." {
			return true
		}
	}
	return false
}
