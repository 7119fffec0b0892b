package testkit

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

// Browser keeps cookies, and takes one step at a time.
type Browser struct {
	t      testing.TB
	Client *http.Client
}

// connections is not the default transport, whose idle ones any test's server closes as it stops.
var connections = http.DefaultTransport.(*http.Transport).Clone() //nolint:forcetypeassert // no test replaces it

// NewBrowser returns one without cookies.
func NewBrowser(t testing.TB) *Browser {
	return &Browser{t, &http.Client{
		Transport:     connections,
		Jar:           Must(cookiejar.New(nil)),
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// Clone returns another browser with the cookies that this one has for address.
func (b *Browser) Clone(address string) *Browser {
	clone, u := NewBrowser(b.t), Must(url.Parse(address))
	clone.Client.Transport = b.Client.Transport
	clone.Client.Jar.SetCookies(Must(url.Parse(u.Scheme+"://"+u.Host+"/")), b.Cookies(address))
	return clone
}

// Cookies returns what the browser would send to address.
func (b *Browser) Cookies(address string) []*http.Cookie {
	return b.Client.Jar.Cookies(Must(url.Parse(address)))
}

// Page is a response that has been read.
type Page struct {
	Status  int
	Header  http.Header
	Cookies []*http.Cookie
	Body    string
	URL     *url.URL
}

// Do sends a request with headers, given as names and values in turn. An empty
// value removes the header.
func (b *Browser) Do(r *http.Request, headers ...string) Page {
	b.t.Helper()
	for i := 0; i < len(headers); i += 2 {
		if r.Header.Del(headers[i]); headers[i+1] != "" {
			r.Header.Set(headers[i], headers[i+1])
		}
	}
	response, err := b.Client.Do(r)
	if err != nil {
		b.t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	return Page{response.StatusCode, response.Header, response.Cookies(), string(Must(io.ReadAll(response.Body))), r.URL}
}

// Get navigates to address.
func (b *Browser) Get(address string, headers ...string) Page {
	b.t.Helper()
	return b.Send(&saml2.Outgoing{URL: address}, headers...)
}

// Post submits a form.
func (b *Browser) Post(address string, fields url.Values, headers ...string) Page {
	b.t.Helper()
	if fields == nil {
		fields = url.Values{}
	}
	return b.Send(&saml2.Outgoing{URL: address, Form: fields}, headers...)
}

// Send follows a redirect or submits a form.
func (b *Browser) Send(next *saml2.Outgoing, headers ...string) Page {
	b.t.Helper()
	return b.Do(Must(dev.Navigation(b.t.Context(), next.URL, next.Form)), headers...)
}

// LogInAt opens address, logs in at a test IdP, and returns the last request.
func (b *Browser) LogInAt(idp *upvstest.IdP, address string, persona upvstest.Persona) *http.Request {
	b.t.Helper()
	response, err := idp.Login(b.t.Context(), &http.Client{Jar: b.Client.Jar, Transport: b.Client.Transport}, address, persona)
	if err != nil {
		b.t.Fatal(err)
	}
	_ = response.Body.Close()
	return response.Request
}

// Pick chooses a persona on a test IdP's page.
func (b *Browser) Pick(picker Page, persona string) Page {
	b.t.Helper()
	WantText(b.t, picker.Body, "Pick a persona")
	action, fields := dev.ReadForm([]byte(picker.Body))
	fields.Set("persona", persona)
	return b.Post(Must(picker.URL.Parse(action)).String(), fields)
}

// Follow goes on from p until a page waits for the person.
func (b *Browser) Follow(p Page) Page {
	b.t.Helper()
	for range 12 {
		next := p.Next()
		if next == nil {
			return p
		}
		p = b.Send(next)
	}
	b.t.Fatal("the browser is in a loop")
	return p
}

// Next returns where the page sends a browser by itself, or nil.
func (p Page) Next() *saml2.Outgoing {
	if location := p.Header.Get("Location"); location != "" {
		return &saml2.Outgoing{URL: Must(p.URL.Parse(location)).String()}
	}
	if action, fields := dev.ReadForm([]byte(p.Body)); fields.Has("SAMLRequest") || fields.Has("SAMLResponse") {
		return &saml2.Outgoing{URL: action, Form: fields}
	}
	return nil
}

// Problem is the JSON of a refusal.
type Problem struct {
	Type, Title, Detail string
	Status              int
	Code                middleware.Code
	LoginURL            string `json:"login_url"`
	SwitchURL           string `json:"switch_url"`
}

var pageCode = regexp.MustCompile(`<code lang="en">(\w+)`)

// Problem reads a refusal. From HTML it reads the code alone.
func (p Page) Problem() Problem {
	var problem Problem
	if strings.HasPrefix(p.Header.Get("Content-Type"), "application/problem+json") {
		_ = json.Unmarshal([]byte(p.Body), &problem)
	} else if match := pageCode.FindStringSubmatch(p.Body); match != nil {
		problem.Code = middleware.Code(match[1])
	}
	return problem
}

// Want fails unless the page has the status and the code, which is empty for
// anything but a refusal.
func (p Page) Want(t testing.TB, status int, code middleware.Code) Page {
	t.Helper()
	if p.Status != status || p.Problem().Code != code {
		t.Fatalf("got %d %q, want %d %q:\n%.2000s", p.Status, p.Problem().Code, status, code, p.Body)
	}
	if code != "" && p.Header.Get("Cache-Control") != "no-store" {
		t.Errorf("the refusal has Cache-Control %q", p.Header.Get("Cache-Control"))
	}
	return p
}
