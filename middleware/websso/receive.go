package websso

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/common/intake"
	"github.com/upvsauth/upvsauth/internal/common/warn"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// Anyone can post to the endpoints. Their bodies are read only in this file, within the memory limits
// of package intake. A body is released before we wait for a store, a hook or the client.

const (
	maxUnsignedForm = 4 << 10  // is the largest form of a logout that stays on the request for the hooks
	maxField        = 16 << 10 // is where a field is cut. What is cut is still too long to be valid.
	maxReadTime     = 2 * time.Minute
)

// bodies is shared by all SSOs, because the limit on memory is the process's.
var bodies = intake.NewShared()

// receive reads a SAML message whose root is one of tags, and calls verify with it. A message that
// cannot be parsed is refused with the code invalid. Other requests wait while verify runs, so it must
// not wait for anything.
func (x *exchange) receive(invalid middleware.Code, tags []string, verify func(*saml2.Message) error) error {
	var refusal error
	err := x.readBody(func(r *http.Request) {
		refusal = x.parseMessage(r, invalid, tags, verify)
	})
	if err != nil {
		return refuse(middleware.CodeUnavailable, err)
	}
	return refusal
}

// parseMessage is the part of receive that runs once the body has been read.
func (x *exchange) parseMessage(r *http.Request, invalid middleware.Code, tags []string, verify func(*saml2.Message) error) error {
	m, err := saml2.Receive(x.w, r, tags...)
	if err != nil {
		return refuse(invalid, err)
	}
	if err := verify(m); err != nil {
		return err
	}
	x.keepForm(r, intake.MaxOrdinarySize)
	return nil
}

// readForm returns the parameters of a logout or a switch, from its form and its query. If the form cannot
// be read, only its fields are lost, because the logout must go ahead.
func (s *SSO) readForm(x *exchange) url.Values {
	fields := x.r.URL.Query()
	err := x.readBody(func(r *http.Request) {
		_, _ = saml2.ReadForm(x.w, r)
		fields = x.logoutFields(r)
	})
	if limited, ok := errors.AsType[warn.Limited](err); ok {
		limited.Limit().Reached(x.r.Context(), s.config.Logger, x.now)
	}
	return fields
}

// logoutFields copies the parameters of a logout or a switch out of a request whose form is parsed.
func (x *exchange) logoutFields(r *http.Request) url.Values {
	fields := url.Values{}
	for _, name := range []string{"return", "level", "max_age", glue.WindowParameter} {
		if value := r.Form.Get(name); r.Form.Has(name) {
			fields.Set(name, strings.Clone(value[:min(len(value), maxField)])) // a substring would keep the whole body in memory
		}
	}
	x.keepForm(r, maxUnsignedForm)
	return fields
}

// keepForm leaves a parsed form on the request, where the user's hooks can read it. It leaves out a
// form over the limit, which someone has padded. The size that counts is the one that arrived, because
// a short field can keep the whole body in memory.
func (x *exchange) keepForm(parsed *http.Request, limit int) {
	if x.bodySize+len(parsed.URL.RawQuery) <= limit {
		x.r.Form, x.r.PostForm = parsed.Form, parsed.PostForm
	}
}

// readBody reads the whole body, and then calls parse with a copy of the request, so that the parsed
// form is freed with the copy. It fails, without calling parse, if the body has been dropped under
// load or has come too slowly.
func (x *exchange) readBody(parse func(*http.Request)) error {
	r := *x.r
	deadline := time.Now().Add(maxReadTime)
	m := intake.Message{Body: http.NoBody, Announced: r.ContentLength}
	switch {
	case r.Method != http.MethodPost:
		m.Extra = len(r.URL.RawQuery)
		m.Inflated = saml2.MaxInflated
	case r.PostForm != nil: // outer middleware has read the body
		m.Extra = min(len(r.PostForm.Get("SAMLRequest"))+len(r.PostForm.Get("SAMLResponse")), saml2.MaxForm)
	case r.Body != nil && r.ContentLength <= saml2.MaxForm:
		m.Body = io.LimitReader(withDeadline(x.w, x.r, deadline), saml2.MaxForm+1)
	}
	held := bodies.Read(m)
	defer held.Release()
	x.bodySize = held.BodySize()

	// The sender chooses when the last byte comes, and our once-only keys and logout tombstones expire
	// meanwhile. So a message is checked against the time at which it is whole.
	x.now = x.clock()
	if !time.Now().Before(deadline) {
		return errTooSlow
	}
	return held.Parse(func(body io.Reader) error {
		r.Body = io.NopCloser(body)
		parse(&r)
		return nil
	})
}

// errTooSlow gives a 503 that any client can cause, so like a rate limit it is not logged as an outage.
var errTooSlow error = tooSlowError{}

type tooSlowError struct{}

func (tooSlowError) Error() string { return "the message took more than two minutes to arrive" }
func (tooSlowError) Unwrap() error { return glue.ErrRateLimited }

// withDeadline returns r's body, which fails from the deadline on. It sets the connection's deadline
// too, unless the server has a shorter one. A wrapped writer may not pass that on, so each read also
// checks the clock.
func withDeadline(w http.ResponseWriter, r *http.Request, deadline time.Time) io.Reader {
	server, _ := r.Context().Value(http.ServerContextKey).(*http.Server)
	if server == nil || server.ReadTimeout <= 0 || server.ReadTimeout > maxReadTime {
		_ = http.NewResponseController(w).SetReadDeadline(deadline)
	}
	return deadlineReader{r.Body, deadline}
}

type deadlineReader struct {
	body     io.Reader
	deadline time.Time
}

func (d deadlineReader) Read(p []byte) (int, error) {
	if !time.Now().Before(d.deadline) {
		return 0, errTooSlow
	}
	return d.body.Read(p)
}
