package route

import (
	"bytes"
	"errors"
	"io"
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/header"
)

// MaxPeek is how many bytes of a body are buffered to look for a subject.
const MaxPeek = 1 << 20

// Subject returns the path segment at the wildcard, without an extension or path parameters, which
// Rails and Tomcat would remove.
func (r *Reading) Subject(wildcard string) string {
	text := escapedPunctuation(segmentAt(r.Path, r.Route.WildcardAt(wildcard)))
	text, _, _ = strings.Cut(text, ";")
	if dot := strings.LastIndexByte(text, '.'); dot > 0 {
		return text[:dot]
	}
	return text
}

// Header returns the function that reads a header which appears once, in any spelling. PHP reads
// X_Subject as X-Subject.
func Header(name string) func(*http.Request) string {
	plain := strings.ToLower(strings.ReplaceAll(name, "_", "-"))
	return func(r *http.Request) string {
		for other := range r.Header {
			if header.Spells(other, plain) && !strings.EqualFold(other, name) {
				return ""
			}
		}
		return only(r.Header.Values(name))
	}
}

// Query returns the function that reads a parameter which appears once, in any spelling. A form must
// not have another value under that name, because ASP.NET Core and PHP's $_REQUEST prefer the form.
func Query(name string) func(*http.Request) string {
	return func(r *http.Request) string {
		return undisputed(only(encodedValues(r.URL.RawQuery, name)), peek(r, name, formValues))
	}
}

// FormField returns the function that reads a field from the start of a form. The field must appear
// once, in any spelling.
func FormField(name string) func(*http.Request) string { return inBody(name, formValues) }

// JSONMember returns the function that reads a top-level member from the start of a JSON body.
func JSONMember(name string) func(*http.Request) string { return inBody(name, jsonValues) }

// inBody returns a function that reads one value from a body. The query must not have another value
// under that name, because Rails prefers the query.
func inBody(name string, find finder) func(*http.Request) string {
	return func(r *http.Request) string {
		return undisputed(only(peek(r, name, find)), encodedValues(r.URL.RawQuery, name))
	}
}

// undisputed returns subject, or "" if one of others differs from it.
func undisputed(subject string, others []string) string {
	if slices.ContainsFunc(others, func(other string) bool { return !strings.EqualFold(other, subject) }) {
		return ""
	}
	return subject
}

// A finder returns the values that the start of a body has under a name. kind and parameters are those
// of its Content-Type.
type finder func(start io.Reader, name, kind string, parameters map[string]string) []string

func formValues(start io.Reader, name, kind string, parameters map[string]string) []string {
	switch kind {
	case "application/x-www-form-urlencoded":
		text, _ := io.ReadAll(start)
		return encodedValues(string(text), name)
	case "multipart/form-data":
		text, _ := io.ReadAll(start)
		return multipartValues(string(text), parameters["boundary"], name)
	}
	return nil
}

// jsonValues finds nothing if a member's name differs only in case, because Go and ASP.NET would read
// that member too.
func jsonValues(start io.Reader, name, kind string, _ map[string]string) (values []string) {
	if kind != "application/json" && !strings.HasSuffix(kind, "+json") {
		return nil
	}
	decoder := jsontext.NewDecoder(start, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if first, _ := decoder.ReadToken(); first.Kind() != '{' {
		return nil
	}
	for {
		token, err := decoder.ReadToken()
		switch {
		case err != nil:
		case token.Kind() == '}':
			return values
		case !strings.EqualFold(token.String(), name):
			err = decoder.SkipValue()
		case token.String() != name || decoder.PeekKind() != '"':
			return nil
		default:
			token, err = decoder.ReadToken()
			if err != nil {
				return nil
			}
			values = append(values, token.String())
		}
		if errors.Is(err, io.ErrUnexpectedEOF) { // as when the body is longer than MaxPeek
			return values
		} else if err != nil { // Ruby's parser skips comments, and could find another member after one
			return nil
		}
	}
}

// peek calls find with the first MaxPeek bytes of r's body, and then restores the body for the service.
func peek(r *http.Request, name string, find finder) []string {
	body := r.Body
	if body == nil || body == http.NoBody {
		return nil
	}
	var seen bytes.Buffer
	defer func() { r.Body = replayed{io.MultiReader(&seen, body), body} }()
	types := r.Header.Values("Content-Type")
	kind, parameters, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	if len(slices.Compact(slices.Clone(types))) > 1 || kind == "" && r.Header.Get("Content-Type") != "" {
		return []string{""} // PHP may read a form under a type that Go cannot parse, so its value is unknown
	}
	return find(io.TeeReader(io.LimitReader(body, MaxPeek), &seen), name, kind, parameters)
}

type replayed struct {
	io.Reader
	io.Closer
}

// only returns the single value, or "" if there is none or several. Of several, the service might read
// another than the one we checked.
func only(values []string) string {
	if len(values) != 1 {
		return ""
	}
	return values[0]
}
