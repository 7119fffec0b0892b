package route

import (
	"bytes"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
)

// maxPeek is how much of a body is held while a field is looked for.
const maxPeek = 1 << 20

// Header returns the function that reads a header which appears once.
func Header(name string) func(*http.Request) string {
	return func(r *http.Request) string { return only(r.Header.Values(name)) }
}

// Query returns the function that reads a parameter which appears once.
func Query(name string) func(*http.Request) string {
	return func(r *http.Request) string { return only(r.URL.Query()[name]) }
}

// FormField returns the function that reads a field from the start of a form, and
// leaves the body whole for the service.
func FormField(name string) func(*http.Request) string {
	return func(r *http.Request) string {
		var seen bytes.Buffer
		body := r.Body
		start := io.TeeReader(io.LimitReader(body, maxPeek), &seen)
		defer func() { r.Body = replayed{io.MultiReader(&seen, body), body} }()

		switch kind, parameters, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind {
		case "application/x-www-form-urlencoded":
			text, _ := io.ReadAll(start)
			fields, _ := url.ParseQuery(string(text)) // it keeps the fields that it can read
			return only(fields[name])
		case "multipart/form-data":
			var values []string
			for parts := multipart.NewReader(start, parameters["boundary"]); ; {
				part, err := parts.NextRawPart()
				if err != nil {
					return only(values)
				}
				if part.FormName() == name {
					value, _ := io.ReadAll(io.LimitReader(part, 100)) // longer than a UUID
					values = append(values, string(value))
				}
			}
		}
		return ""
	}
}

type replayed struct {
	io.Reader
	io.Closer
}

// only refuses a repeated value, of which the service might read the other.
func only(values []string) string {
	if len(values) != 1 {
		return ""
	}
	return values[0]
}
