package route

import (
	"bytes"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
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

// Header returns the function that reads a header which appears once.
func Header(name string) func(*http.Request) string {
	return func(r *http.Request) string { return only(r.Header.Values(name)) }
}

// Query returns the function that reads a parameter which appears once.
func Query(name string) func(*http.Request) string {
	return func(r *http.Request) string { return only(r.URL.Query()[name]) }
}

// FormField returns the function that reads a field from the start of a form.
func FormField(name string) func(*http.Request) string {
	return peek(func(start io.Reader, kind string, parameters map[string]string) (values []string) {
		switch kind {
		case "application/x-www-form-urlencoded":
			text, _ := io.ReadAll(start)
			fields, _ := url.ParseQuery(string(text)) // it keeps the fields that it can read
			return fields[name]
		case "multipart/form-data":
			for parts := multipart.NewReader(start, parameters["boundary"]); ; {
				part, err := parts.NextRawPart()
				if err != nil {
					return values
				}
				if part.FormName() == name {
					value, _ := io.ReadAll(io.LimitReader(part, 100)) // longer than a UUID
					values = append(values, string(value))
				}
			}
		}
		return nil
	})
}

// JSONMember returns the function that reads a top-level member from the start of a JSON body. That
// returns "" if a member's name differs only in case, because Go and ASP.NET would read that member
// too.
func JSONMember(name string) func(*http.Request) string {
	return peek(func(start io.Reader, kind string, _ map[string]string) (values []string) {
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
	})
}

// peek returns a function that calls find with the first MaxPeek bytes of a body, and then restores
// the body for the service.
func peek(find func(start io.Reader, kind string, parameters map[string]string) []string) func(*http.Request) string {
	return func(r *http.Request) string {
		var seen bytes.Buffer
		body := r.Body
		defer func() { r.Body = replayed{io.MultiReader(&seen, body), body} }()
		kind, parameters, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
		return only(find(io.TeeReader(io.LimitReader(body, MaxPeek), &seen), kind, parameters))
	}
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
