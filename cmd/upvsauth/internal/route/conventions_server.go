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

// serverConventions are what servers and proxies do to a path before a framework sees it. A request
// may pass through any number of them, so these apply repeatedly and in any order. Each returns its
// argument, without allocating, if it has nothing to change.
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

// escapedSlash decodes %2F, as gunicorn, nginx and Symfony do before they split the path.
func escapedSlash(path string) string { return strings.ReplaceAll(path, "%2F", "/") }

// escapedPunctuation decodes ; \ . and #, which regain their special meaning behind a proxy that
// decodes the path, such as Apache.
func escapedPunctuation(path string) string {
	for _, pair := range [...][2]string{{"%3B", ";"}, {"%5C", `\`}, {"%2E", "."}, {"%23", "#"}} {
		path = strings.ReplaceAll(path, pair[0], pair[1])
	}
	return path
}

var escapedEscape = regexp.MustCompile(`%25([0-9a-fA-F]{2}|[uU][0-9a-fA-F]{4})`)

// secondDecoding decodes the path twice. That happens to a server behind a proxy which has already
// decoded it, as nginx does if proxy_pass has a path. IIS also decodes %uXXXX.
func secondDecoding(path string) string {
	if !strings.Contains(path, "%25") || !escapedEscape.MatchString(path) {
		return path
	}
	return canonicalPath(escapedEscape.ReplaceAllStringFunc(path, func(escape string) string {
		if digits := escape[len("%25"):]; len(digits) == 2 {
			return "%" + digits
		}
		code, _ := strconv.ParseUint(escape[len("%25u"):], 16, 16)
		return url.PathEscape(string(rune(code)))
	}))
}

// overlongUTF8 decodes overlong UTF-8 encodings of ASCII, which IIS and Tomcat have been known to
// accept.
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
	return canonicalPath(string(short))
}

// unicodeForm applies Unicode normalisation (NFKC), because IIS and the file systems of macOS
// normalise names. It also maps the Turkish ı and İ to i, as Java does when it ignores case.
func unicodeForm(path string) string {
	if norm.NFKC.QuickSpanString(path) < len(path) {
		path = canonicalPath(norm.NFKC.String(path))
	}
	return strings.ReplaceAll(strings.ReplaceAll(path, "ı", "i"), "İ", "i")
}

// backslash turns backslashes into slashes, as IIS and the URL parsers of Node.js do.
func backslash(path string) string { return strings.ReplaceAll(path, `\`, "/") }

// fragment cuts the path at #. A valid request has no fragment, but nginx, gunicorn, Puma and Express
// cut one off.
func fragment(path string) string {
	path, _, _ = strings.Cut(path, "#")
	return path
}

// decodedEnd cuts the path at a question mark that a proxy such as Apache has decoded, or at a NUL
// byte, where C code stops reading.
func decodedEnd(path string) string {
	if i := strings.IndexAny(path, "?\x00"); i >= 0 {
		return path[:i]
	}
	return path
}

// parameters drops path parameters, such as ;jsessionid=1, from each segment, as Tomcat and Jetty do.
func parameters(path string) string {
	return eachSegment(path, func(text string) string {
		text, _, _ = strings.Cut(text, ";")
		return text
	})
}

// padding trims from each segment the trailing dots that Windows drops, and the spaces that Spring
// trims.
func padding(path string) string {
	return eachSegment(path, func(text string) string {
		return strings.TrimRightFunc(strings.TrimSpace(text), func(r rune) bool { return r == '.' || unicode.IsSpace(r) })
	})
}

// mergedSlashes collapses repeated slashes, as nginx, Rails and Tomcat do.
func mergedSlashes(path string) string {
	for strings.Contains(path, "//") {
		path = strings.ReplaceAll(path, "//", "/")
	}
	return path
}

// leadingSlashes collapses repeated slashes only at the start, as Flask and Laravel do.
func leadingSlashes(path string) string {
	return path[len(path)-len(strings.TrimLeft(path, "/"))-1:]
}

// hostInThePath turns //host/path into /path, as a URL parser such as PHP's parse_url does.
func hostInThePath(path string) string {
	if !strings.HasPrefix(path, "//") {
		return path
	}
	if _, rest := firstSegment(leadingSlashes(path)); rest != "" {
		return rest
	}
	return "/"
}

// script cuts what follows a script's name: PHP, ASP.NET and CGI run /report.php for /report.php/x. If
// a path has several scripts, the choice depends on the web server. This cuts at the last, and is then
// applied again to find the others.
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

// mostLenient applies all serverConventions until the path no longer changes.
func mostLenient(path string) string {
	for before := ""; path != before; {
		before = path
		for _, c := range serverConventions {
			path = c.read(path)
		}
	}
	return path
}
