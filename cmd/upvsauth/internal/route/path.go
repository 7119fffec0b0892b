package route

import (
	"errors"
	"iter"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// split returns the segments of a path as a strict server reads them, and as the
// most lenient one does. It refuses a path whose segments servers count differently.
func split(path string) (strict, folded []string, err error) {
	if !strings.HasPrefix(path, "/") {
		return nil, nil, errors.New("the request's target is not a path")
	}
	strict = strings.Split(path[1:], "/")
	folded = make([]string, 0, len(strict))
	for i, raw := range strict {
		if strict[i], err = url.PathUnescape(raw); err != nil {
			return nil, nil, errors.New("the path has a malformed escape")
		}
		switch lenient, ok := fold(strict[i]); {
		case !ok:
			return nil, nil, errors.New("the path has a backslash, an escaped slash, a control character or overlong UTF-8")
		case lenient != "":
			folded = append(folded, lenient)
		case i < len(strict)-1 || raw != "" && raw[0] != ';':
			return nil, nil, errors.New("the path has a segment of dots, or an empty one")
		}
	}
	return strict, folded, nil
}

var escape = regexp.MustCompile(`%(?:[0-9a-fA-F]{2}|[uU][0-9a-fA-F]{4})`)

// maxDecodings is more than any chain of servers makes.
const maxDecodings = 4

// fold returns what is left of a decoded segment once servers have decoded it again,
// normalised its Unicode, dropped its parameters (Tomcat) and its final dots and
// spaces (Windows), and ignored its case. It fails if a separator comes to light.
func fold(segment string) (string, bool) {
	if !strings.ContainsFunc(segment, needsFolding) {
		return strings.TrimRight(segment, "."), true
	}
	for round := 0; ; round++ {
		next := escape.ReplaceAllStringFunc(norm.NFKC.String(segment), unescape)
		if next == segment {
			break
		}
		if segment = next; round == maxDecodings {
			return "", false
		}
	}
	if strings.ContainsAny(segment, `/\`) || strings.ContainsFunc(segment, unicode.IsControl) || overlong(segment) {
		return "", false
	}
	segment, _, _ = strings.Cut(segment, ";")
	segment = strings.TrimRightFunc(strings.TrimSpace(segment), func(r rune) bool { return r == '.' || unicode.IsSpace(r) })
	return strings.ToLower(strings.ToUpper(segment)), true
}

func needsFolding(r rune) bool {
	return r <= ' ' || r > '~' || 'A' <= r && r <= 'Z' || r == '%' || r == ';' || r == '/' || r == '\\'
}

func unescape(sequence string) string {
	code, _ := strconv.ParseUint(strings.TrimLeft(sequence, "%uU"), 16, 16)
	if len(sequence) == len("%2e") {
		return string([]byte{byte(code)}) //nolint:gosec // two digits
	}
	return string(rune(code))
}

// overlong finds ASCII that is spelled in several bytes. Other bytes that are not
// UTF-8 may be a file's name in a code page.
func overlong(s string) bool {
	if utf8.ValidString(s) {
		return false
	}
	for i := range len(s) - 1 {
		if (s[i] == 0xC0 || s[i] == 0xC1) && s[i+1] >= 0x80 && s[i+1] < 0xC0 || s[i] >= 0xE0 && s[i+1] == 0x80 {
			return true
		}
	}
	return false
}

// shortenings returns the shorter paths that frameworks would route folded by,
// each with the index of the segment that they act on.
func shortenings(folded []string) iter.Seq2[int, []string] {
	return func(yield func(int, []string) bool) {
		// Rails reads a format after the last dot, of a path that is already shortened too.
		format := func(i int, path []string) bool {
			last := len(path) - 1
			if last < 0 || strings.LastIndexByte(path[last], '.') <= 0 {
				return true
			}
			return yield(i, append(slices.Clone(path[:last]), path[last][:strings.LastIndexByte(path[last], '.')]))
		}
		both := func(i int, shorter []string) bool { return yield(i, shorter) && format(i, shorter) }
		cut := func(i, at int) bool {
			if at == 0 {
				return both(i, folded[:i])
			}
			return both(i, append(slices.Clone(folded[:i]), folded[i][:at]))
		}
		for i, s := range folded {
			more := true
			if at := strings.IndexAny(s, "?#"); at >= 0 { // a proxy that decodes makes these separators
				more = cut(i, at)
			}
			if strings.HasSuffix(s, ".php") { // PHP runs the script, whatever follows
				more = more && cut(i, len(s))
			}
			if s == "index.php" { // a front controller routes by the rest
				more = more && both(i, slices.Concat(folded[:i], folded[i+1:]))
			}
			if !more {
				return
			}
		}
		format(len(folded)-1, folded)
	}
}
