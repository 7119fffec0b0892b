package route

import (
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// serverConventions are what servers and proxies do to a path before a framework sees it.
// Any number of them may stand in a row, so these apply in any order, again and again.
// Each returns its argument if it has nothing to do, and then allocates nothing.
var serverConventions = [...]struct {
	name string
	read func(path string) string
}{
	{"escaped slash", escapedSlash},
	{"escaped punctuation", escapedPunctuation},
	{"second decoding", secondDecoding},
	{"overlong UTF-8", overlongUTF8},
	{"Unicode form", unicodeForm},
	{"backslash", backslash},
	{"fragment", fragment},
	{"decoded end", decodedEnd},
	{"parameters", parameters},
	{"padding", padding},
	{"merged slashes", mergedSlashes},
	{"leading slashes", leadingSlashes},
	{"host in the path", hostInThePath},
	{"script", script},
}

// escapedSlash is a slash to gunicorn, nginx and Symfony, which decode before they split.
func escapedSlash(path string) string { return strings.ReplaceAll(path, "%2F", "/") }

// escapedPunctuation has its meaning again behind a proxy that decodes, such as Apache.
func escapedPunctuation(path string) string {
	for _, pair := range [...][2]string{{"%3B", ";"}, {"%5C", `\`}, {"%2E", "."}, {"%23", "#"}} {
		path = strings.ReplaceAll(path, pair[0], pair[1])
	}
	return path
}

var escapedEscape = regexp.MustCompile(`%25([0-9a-fA-F]{2}|[uU][0-9a-fA-F]{4})`)

// secondDecoding is that of a server behind a proxy which has decoded the path, as nginx does
// if proxy_pass has a path. IIS also reads %uXXXX.
func secondDecoding(path string) string {
	if !strings.Contains(path, "%25") || !escapedEscape.MatchString(path) {
		return path
	}
	return spell(escapedEscape.ReplaceAllStringFunc(path, func(escape string) string {
		if digits := escape[len("%25"):]; len(digits) == 2 {
			return "%" + digits
		}
		code, _ := strconv.ParseUint(escape[len("%25u"):], 16, 16)
		return url.PathEscape(string(rune(code)))
	}))
}

// overlongUTF8 spells ASCII in several bytes, which IIS and Tomcat have been known to read.
func overlongUTF8(path string) string {
	if utf8.ValidString(path) {
		return path
	}
	path = strings.NewReplacer("\xE0\x80", "\xC0", "\xE0\x81", "\xC1", "\xF0\x80\x80", "\xC0", "\xF0\x80\x81", "\xC1").Replace(path)
	short := make([]byte, 0, len(path))
	for i := 0; i < len(path); i++ {
		if c := path[i]; c&0xFE == 0xC0 && i+1 < len(path) && path[i+1]&0xC0 == 0x80 {
			i++
			short = append(short, c<<6|path[i]&0x3F)
		} else {
			short = append(short, c)
		}
	}
	return spell(string(short))
}

// unicodeForm is normalised by IIS and by the file systems of macOS. Java also takes the
// Turkish forms of i for i, when it ignores capitals.
func unicodeForm(path string) string {
	if norm.NFKC.QuickSpanString(path) < len(path) {
		path = spell(norm.NFKC.String(path))
	}
	return strings.ReplaceAll(strings.ReplaceAll(path, "ı", "i"), "İ", "i")
}

// backslash is a slash to IIS, and to the URL parsers of Node.js.
func backslash(path string) string { return strings.ReplaceAll(path, `\`, "/") }

// fragment is no part of a request, but nginx, gunicorn, Puma and Express cut one off.
func fragment(path string) string {
	path, _, _ = strings.Cut(path, "#")
	return path
}

// decodedEnd is a question mark that a proxy such as Apache has decoded, or the zero
// byte at which code in C stops.
func decodedEnd(path string) string {
	if i := strings.IndexAny(path, "?\x00"); i >= 0 {
		return path[:i]
	}
	return path
}

// parameters, such as ;jsessionid=1, are dropped from each segment by Tomcat and Jetty.
func parameters(path string) string {
	return eachSegment(path, func(text string) string {
		text, _, _ = strings.Cut(text, ";")
		return text
	})
}

// padding is the final dots that Windows drops, and the spaces that Spring trims.
func padding(path string) string {
	return eachSegment(path, func(text string) string {
		return strings.TrimRightFunc(strings.TrimSpace(text), func(r rune) bool { return r == '.' || unicode.IsSpace(r) })
	})
}

// mergedSlashes are one slash to nginx, Rails and Tomcat.
func mergedSlashes(path string) string {
	for strings.Contains(path, "//") {
		path = strings.ReplaceAll(path, "//", "/")
	}
	return path
}

// leadingSlashes are one slash to Flask and Laravel, which keep the others.
func leadingSlashes(path string) string {
	return path[len(path)-len(strings.TrimLeft(path, "/"))-1:]
}

// hostInThePath is what //host/path is to a URL parser, such as PHP's parse_url.
func hostInThePath(path string) string {
	if !strings.HasPrefix(path, "//") {
		return path
	}
	if _, rest := firstSegment(leadingSlashes(path)); rest != "" {
		return rest
	}
	return "/"
}

// script is run by PHP, ASP.NET and CGI whatever follows it, as in /report.php/x. Of several in
// a path, the web server chooses, so this cuts at the last and is then asked again.
func script(path string) string {
	for end := strings.LastIndexByte(path, '/'); end > 0; end = strings.LastIndexByte(path[:end], '/') {
		for _, extension := range [...]string{".php", ".aspx", ".ashx", ".cgi"} {
			if end > len(extension) && strings.EqualFold(path[end-len(extension):end], extension) {
				return path[:end]
			}
		}
	}
	return path
}

// mostLenient returns what is left of a path after all of these.
func mostLenient(path string) string {
	for before := ""; path != before; {
		before = path
		for _, c := range serverConventions {
			path = c.read(path)
		}
	}
	return path
}
