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

// Text may stand before it: a HAR that is taken for something else could show a token.
var harStart = regexp.MustCompile(`(?s)^[^<{]*\{(?:.*?[\s,])?"log"\s*:\s*\{`)

// IsHAR reports whether input begins as a browser's record of its traffic does.
func IsHAR(input []byte) bool {
	head, _ := textfile.Decode(input[:min(len(input), 4096)])
	return harStart.Match(head)
}

type harField struct{ Name, Value string }

// harEntry is one exchange. It holds cookies, passwords and tokens too, so
// nothing leaves it but SAML messages and what [harEntry.where] returns.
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

// where leaves the path out, because some servers keep a session's ID in it.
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

// offered returns the message that the response passes on, as a query, or "".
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

// samlQuery keeps only a binding's own parameters, and those only beside a message.
func samlQuery(query string) string {
	var kept []string
	found := false
	for pair := range strings.SplitSeq(query, "&") {
		switch name, _, _ := strings.Cut(pair, "="); name {
		case "SAMLRequest", "SAMLResponse":
			found, kept = true, append(kept, pair)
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
	r.Kind, r.Signature = "HAR", Signature{notChecked, "each message has its own"}
	offered := map[string]*Report{} // by a response, and not yet sent on
	for _, entry := range entries {
		if query := entry.sent(); query != "" {
			message, xml := inspectQuery(query, options)
			if earlier := offered[xml]; earlier != nil {
				message.Facts = append(message.Facts, earlier.Facts[len(earlier.Facts)-1])
				*earlier, message = *message, earlier
				delete(offered, xml)
			} else {
				r.Messages = append(r.Messages, message)
			}
			message.fact("Sent to", entry.where())
		}
		if query := entry.offered(); query != "" {
			message, xml := inspectQuery(query, options)
			message.fact("Came from", entry.where())
			r.Messages, offered[xml] = append(r.Messages, message), message
		}
	}
	if len(r.Messages) == 0 {
		return nil, fmt.Errorf(`none of the HAR file's %d requests has a SAML message; record the whole login, with "Preserve log" on`, len(entries))
	}
	return r, nil
}

// inspectQuery reports on a message that cannot be read too, so that the rest are still shown.
func inspectQuery(query string, options Options) (r *Report, xml string) {
	r = newReport(options)
	inner, err := unwrap([]byte(query))
	if err == nil && inner.token != "" {
		err = errors.New("it is not XML")
	}
	if err == nil {
		err = r.document(inner)
	}
	if err != nil {
		r.Kind, r.Signature = "unreadable SAML message", Signature{notChecked, "it cannot be read"}
		r.depart("%v", err)
	}
	return r, string(inner.xml)
}
