package route

import (
	"io"
	"mime"
	"mime/multipart"
	"net/url"
	"regexp"
	"strings"
	"unicode/utf8"
)

// readsAs reports whether some framework reads a form field or a query parameter called key as the
// one called name. ASP.NET Core ignores case. PHP drops leading spaces, ends a name at a NUL byte,
// reads a dot, a space or a lone [ as an underscore, and lets name[x] replace name. Rack and Express
// drop leading brackets, and Express drops a byte order mark.
func readsAs(key, name string) bool {
	const dropped, underscores = " []\uFEFF", "_. ["
	key = strings.TrimLeft(key, dropped)
	for _, want := range strings.TrimLeft(name, dropped) {
		got, size := utf8.DecodeRuneInString(key)
		bothUnderscores := strings.ContainsRune(underscores, got) && strings.ContainsRune(underscores, want)
		if !bothUnderscores && !strings.EqualFold(key[:size], string(want)) {
			return false
		}
		key = key[size:]
	}
	return key == "" || strings.ContainsAny(key[:1], "[]\x00") || strings.HasSuffix(name, "]")
}

// encodedValues returns a value for each field of a query or a URL-encoded form that some framework
// reads as name. The value is "" unless all frameworks read the field in that way.
func encodedValues(text, name string) []string {
	fields, _ := url.ParseQuery(text) // it keeps the fields that it can read
	return padded(fields[name], countFields(text, name))
}

// multipartValues is encodedValues for a multipart form.
func multipartValues(body, boundary, name string) (values []string) {
	count := countParts(body, name)
	for parts := multipart.NewReader(strings.NewReader(body), boundary); ; {
		part, err := parts.NextRawPart()
		if err != nil {
			return padded(values, count)
		}
		if part.FormName() != name {
			continue
		}
		value, _ := io.ReadAll(io.LimitReader(part, 100)) // longer than a UUID
		values = append(values, string(value))
		if countParts("Content-Disposition: "+part.Header.Get("Content-Disposition"), name) == 0 {
			count++ // Go has read a spelling that countParts does not know, such as name*
		}
	}
}

// padded appends empty values until there are count of them.
func padded(values []string, count int) []string {
	return append(values, make([]string, max(count-len(values), 0))...)
}

// countFields returns how many URL-encoded fields some framework reads as name. Unlike url.ParseQuery,
// it keeps a field with a bad escape, as PHP does, and splits at semicolons too, as Rack 2 does.
func countFields(text, name string) (count int) {
	for field := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '&' || r == ';' }) {
		if key, _, _ := strings.Cut(field, "="); readsAs(decodeField(key), name) {
			count++
		}
	}
	return count
}

func decodeField(text string) string {
	if !strings.ContainsAny(text, "%+") {
		return text
	}
	var decoded []byte
	for rest := strings.ReplaceAll(text, "+", " "); rest != ""; {
		c, size := nextByte(rest)
		decoded = append(decoded, c)
		rest = rest[size:]
	}
	return string(decoded)
}

var (
	emptyLine     = regexp.MustCompile(`\n\r?\n`)
	nextHeader    = regexp.MustCompile(`\n([^\s:][^:\n]*:)`)
	nameParameter = regexp.MustCompile(`(?i)[:;\s]name\s*=+\s*(?:"([^"]*)|'([^']*)|([^;\s]*))`)
	skippedInHead = strings.NewReplacer("\r", "", "\n", "", `\`, "")
)

// countParts returns how many parts of a multipart body some framework reads as name. It looks at
// every Content-Disposition header in the raw text, because parsers disagree on where parts begin and
// end. PHP also takes any type of disposition, single quotes, and a name that is split over lines, and
// ASP.NET Core decodes RFC 2047.
func countParts(body, name string) (count int) {
	const header = "content-disposition"
	for start := indexFold(body, header); start >= 0; start = indexFold(body, header) {
		head := body[start:]
		if end := emptyLine.FindStringIndex(head); end != nil {
			head = head[:end[0]]
		}
		body = body[start+len(head):]
		head = skippedInHead.Replace(nextHeader.ReplaceAllString(head, ";$1"))
		for _, match := range nameParameter.FindAllStringSubmatch(head, -1) {
			key := match[1] + match[2] + match[3]
			decoded, _ := new(mime.WordDecoder).DecodeHeader(key)
			if readsAs(key, name) || readsAs(decoded, name) {
				count++
			}
		}
	}
	return count
}
