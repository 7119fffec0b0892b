package websso

import (
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/common/intake"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// Anyone can post to the endpoints. What they send is read only here, within the bounds of
// package intake, and none of it is held while a store, a hook or the client is waited for.

const (
	smallForm = 4 << 10  // is the most that is kept of a form which no one has signed
	maxField  = 16 << 10 // a value that is cut to this size is still too long to be valid
)

// gate serves the whole process, because that is what has a limit on its memory.
var gate = intake.New(time.Now)

// receive calls verify with a message whose root is one of tags. verify must wait for nothing.
// A message that cannot be read is refused with invalid.
func (x *exchange) receive(invalid middleware.Code, tags []string, verify func(*saml2.Message) error) error {
	err := x.inTurn(func(r *http.Request) error {
		m, err := saml2.Receive(x.w, r, tags...)
		if err != nil {
			return refuse(invalid, err)
		}
		if err = verify(m); err == nil {
			x.keepForm(r, intake.MaxOrdinarySize)
		}
		return err
	})
	if err == intake.ErrOverloaded || err == errTooSlow { //nolint:errorlint // any other is a refusal already
		return refuse(middleware.CodeUnavailable, err)
	}
	return err
}

// form returns the fields of the form and the query that say where a logout leads. A form that is
// bad, or is crowded out, only loses its own fields, because a logout must go ahead.
func (x *exchange) form() url.Values {
	fields := url.Values{}
	err := x.inTurn(func(r *http.Request) error {
		_, _ = saml2.ReadForm(x.w, r)
		for _, name := range []string{"return", "level", "max_age", glue.WindowParameter} {
			if value := r.Form.Get(name); r.Form.Has(name) {
				fields.Set(name, strings.Clone(value[:min(len(value), maxField)])) // or it would hold the whole body
			}
		}
		x.keepForm(r, smallForm)
		return nil
	})
	if err != nil {
		return x.r.URL.Query()
	}
	return fields
}

// keepForm leaves a form on the request for the hooks, unless someone has padded it.
func (x *exchange) keepForm(parsed *http.Request, limit int) {
	if len(parsed.Form.Encode()) <= limit {
		x.r.Form, x.r.PostForm = parsed.Form, parsed.PostForm
	}
}

// inTurn gives parse a copy of the request, so that the form which is parsed goes with the copy.
func (x *exchange) inTurn(parse func(*http.Request) error) error {
	r, m := *x.r, intake.Message{Body: http.NoBody, Announced: x.r.ContentLength}
	deadline := time.Now().Add(maxReadTime)
	switch {
	case r.Method != http.MethodPost:
		m.Extra = saml2.MaxInflated
	case r.PostForm != nil: // outer middleware has read it
		m.Extra = min(len(r.PostForm.Get("SAMLRequest"))+len(r.PostForm.Get("SAMLResponse")), saml2.MaxForm)
	case r.Body != nil && r.ContentLength <= saml2.MaxForm:
		m.Body = io.LimitReader(withDeadline(x.w, x.r, deadline), saml2.MaxForm+1)
	}
	place := gate.Read(m)
	defer place.Release()
	defer func() { x.now = x.clock() }()
	if !time.Now().Before(deadline) {
		return errTooSlow
	}
	return place.Parse(func(body io.Reader) error {
		// The sender chooses when the last byte comes, and our records of replays and logouts
		// expire meanwhile. So a message is judged by the time at which it is whole.
		x.now = x.clock()
		r.Body = io.NopCloser(body)
		return parse(&r)
	})
}

// maxReadTime is how long a message may take to arrive. A real one needs a few hundred bytes a second for that.
const maxReadTime = 2 * time.Minute

// errTooSlow wraps ErrOverloaded, because both mean that we have dropped a message unread.
var errTooSlow error = tooSlow{}

type tooSlow struct{}

func (tooSlow) Error() string { return "the message took more than two minutes to arrive" }
func (tooSlow) Unwrap() error { return intake.ErrOverloaded }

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
