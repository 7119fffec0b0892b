package inspect

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/textfile"
)

// harStart matches the start of a HAR file. It allows other text before the JSON, because a HAR that
// is mistaken for another kind of input could have one of its tokens printed.
var harStart = regexp.MustCompile(`(?s)^[^<{]*\{(?:.*?[\s,])?"log"\s*:\s*\{`)

// IsHAR reports whether input begins like a HAR file, a browser's record of its traffic.
func IsHAR(input []byte) bool {
	head, _ := textfile.Decode(input[:min(len(input), 4096)])
	return harStart.Match(head)
}

type harField struct{ Name, Value string }

// harEntry is one request and its response. It also holds cookies, passwords and tokens, so the report
// gets only its SAML messages and what [harEntry.where] returns.
type harEntry struct {
	StartedDateTime string
	Request         struct {
		URL      string
		PostData struct {
			Text   string
			Params []harField
		}
	}
	Response struct {
		Status      json.Number
		RedirectURL string
		Headers     []harField
		Content     struct{ Text, Encoding string }
	}
}

func (e *harEntry) started() time.Time {
	text := strings.Replace(e.StartedDateTime, " ", "T", 1)
	at, err := time.Parse(time.RFC3339, text)
	if err != nil {
		at, _ = time.Parse("2006-01-02T15:04:05Z0700", text)
	}
	return at
}

// where returns the entry's host, time and status. It leaves the path out, because some servers put a
// session ID there.
func (e *harEntry) where() string {
	host := "an unreadable URL"
	if u, err := url.Parse(e.Request.URL); err == nil {
		host = u.Host
	}
	if at := e.started(); !at.IsZero() {
		host += " at " + at.UTC().Format(time.RFC3339)
	}
	if status, err := e.Response.Status.Float64(); err == nil && status > 0 {
		return fmt.Sprintf("%s (HTTP status %.0f)", host, status)
	}
	return host + " (no answer)"
}

// sent returns the request's message as a query, or "".
func (e *harEntry) sent() string {
	body := e.Request.PostData
	if query := samlQuery(body.Text); query != "" {
		return query
	}
	for _, field := range body.Params {
		if field.Name == "SAMLRequest" || field.Name == "SAMLResponse" {
			return field.Name + "=" + field.Value // browsers differ on whether this is escaped
		}
	}
	return samlInURL(e.Request.URL)
}

// offered returns the SAML message that the response asks the browser to send on, by a redirect or a
// form. The result is a query string, or "".
func (e *harEntry) offered() string {
	location := e.Response.RedirectURL
	for _, header := range e.Response.Headers {
		if strings.EqualFold(header.Name, "Location") {
			location = header.Value
		}
	}
	if query := samlInURL(location); query != "" {
		return query
	}
	page := e.Response.Content.Text
	if e.Response.Content.Encoding == "base64" {
		decoded, _ := textfile.Base64(page)
		page = string(decoded)
	}
	if name, value := formField(page); value != "" {
		return name + "=" + url.QueryEscape(value)
	}
	return ""
}

func samlInURL(address string) string {
	address, _, _ = strings.Cut(address, "#")
	_, query, _ := strings.Cut(address, "?")
	return samlQuery(query)
}

// samlQuery returns only the SAML binding's parameters of a query, or "" if the query has no SAML
// message.
func samlQuery(query string) string {
	var kept []string
	found := false
	for pair := range strings.SplitSeq(query, "&") {
		switch name, _, _ := strings.Cut(pair, "="); name {
		case "SAMLRequest", "SAMLResponse":
			found = true
			kept = append(kept, pair)
		case "RelayState", "SigAlg", "Signature":
			kept = append(kept, pair)
		}
	}
	if !found {
		return ""
	}
	return strings.Join(kept, "&")
}

func inspectHAR(input []byte, options Options) (*Report, error) {
	var har struct{ Log struct{ Entries []harEntry } }
	text, _ := textfile.Decode(input)
	if err := json.NewDecoder(bytes.NewReader(text[bytes.IndexByte(text, '{'):])).Decode(&har); err != nil {
		return nil, errors.New("the HAR file is cut short, or its JSON is not a HAR's; export it again")
	}
	entries := har.Log.Entries
	if !slices.ContainsFunc(entries, func(e harEntry) bool { return e.started().IsZero() }) {
		slices.SortStableFunc(entries, func(a, b harEntry) int { return a.started().Compare(b.started()) })
	}

	r := newReport(options)
	r.Kind = "HAR"
	r.Signature = Signature{notChecked, "each message has its own"}
	offered := map[string]*Report{} // messages seen in a response, and not yet in a request
	for _, entry := range entries {
		if query := entry.sent(); query != "" {
			message := Message(query, options)
			xml := string(message.original.xml)
			if earlier := offered[xml]; earlier != nil {
				message.Facts = append(message.Facts, earlier.Facts[len(earlier.Facts)-1])
				*earlier = *message
				message = earlier
				delete(offered, xml)
			} else {
				r.Messages = append(r.Messages, message)
			}
			message.fact("Sent to", entry.where())
		}
		if query := entry.offered(); query != "" {
			message := Message(query, options)
			message.fact("Came from", entry.where())
			r.Messages = append(r.Messages, message)
			offered[string(message.original.xml)] = message
		}
	}
	if len(r.Messages) == 0 {
		return nil, fmt.Errorf(`none of the HAR file's %d requests has a SAML message; record the whole login, with "Preserve log" on`, len(entries))
	}
	return r, nil
}

// Message reports on the SAML message in a URL's query or a form's body. An unreadable message gets a
// report too, so that the others of a HAR file are still shown.
func Message(query string, options Options) *Report {
	r := newReport(options)
	inner, err := unwrap([]byte(samlQuery(query)))
	r.original.xml = inner.xml
	if m := inner.redirect; m != nil {
		if _, inQuery := m.SigAlg(); inQuery {
			r.original.signedQuery = m.RawQuery
		}
	}
	if err == nil && inner.token != "" {
		err = errors.New("it is not XML")
	}
	if err == nil {
		err = r.document(inner)
	}
	if err != nil {
		r.Kind = "unreadable SAML message"
		r.Signature = Signature{notChecked, "it cannot be read"}
		r.depart("%v", err)
	}
	return r
}
