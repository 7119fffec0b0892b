package main

import (
	"html"
	"maps"
	"net/http/httptest"
	"net/url"
	"path"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

const (
	front     = "https://front.invalid"
	password  = "a test's own"
	purpose   = "A new roof"
	noDraft   = "You have no draft"
	loggedOut = "You are not logged in"
	asAClerk  = "logged in as a clerk"
)

// town is the service on a real listener, with its own IdP and clock.
type town struct {
	*service
	t     *testing.T
	idp   *upvstest.IdP
	clock *testkit.Clock
}

func newTown(t *testing.T) town {
	server := httptest.NewUnstartedServer(nil)
	address := "http://" + server.Listener.Addr().String()
	w := town{t: t, clock: &testkit.Clock{}}
	w.idp = upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp"), Now: w.clock.Now, ServiceMetadataURLs: []string{address + "/saml/metadata"}})
	w.service = testkit.Must(newService(config{
		url: address, frontURL: front, idpMetadata: w.idp.Metadata(), key: testkit.Key("sp"),
		clerkHash: testkit.Must(bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)), now: w.clock.Now,
	}))
	server.Config.Handler = w.routes()
	server.Start()
	t.Cleanup(server.Close)
	return w
}

func accountOf(p upvstest.Persona) string    { return "/subjects/" + p.Subject.ID.String() }
func clerksPageOf(p upvstest.Persona) string { return "/clerk/accounts/" + p.Subject.ID.String() }

// visitor is one browser.
type visitor struct {
	*testkit.Browser
	town town
}

func (w town) visitor() visitor { return visitor{testkit.NewBrowser(w.t), w} }

func (w town) clerk() visitor {
	v := w.visitor()
	v.Post(w.url+"/clerk/login", url.Values{"name": {"clerk"}, "password": {password}}).Want(w.t, 303, "")
	return v
}

func (v visitor) logIn(p upvstest.Persona) visitor {
	v.LogInAt(v.town.idp, v.town.url+"/saml/login", p)
	return v
}

func (v visitor) get(path string) testkit.Page {
	return v.Get(v.town.url+path, "Accept-Language", "en")
}

// land follows a redirect in English, and wants parts on the page at its end.
func (v visitor) land(page testkit.Page, parts ...string) testkit.Page {
	v.town.t.Helper()
	for page.Next() != nil {
		page = v.Send(page.Next(), "Accept-Language", "en")
	}
	testkit.WantText(v.town.t, page.Want(v.town.t, 200, "").Body, parts...)
	return page
}

func (v visitor) see(path string, parts ...string) string {
	v.town.t.Helper()
	return v.land(v.get(path), parts...).Body
}

func (v visitor) wantFilings(p upvstest.Persona, want int) {
	v.town.t.Helper()
	if got := strings.Count(v.see(accountOf(p)), "Filed:"); got != want {
		v.town.t.Errorf("%d applications are filed, want %d", got, want)
	}
}

// form is the application's form, as it stands in a tab.
type form struct {
	path   string
	fields url.Values
}

var formField = regexp.MustCompile(`name="(\w+)" value="([^"]*)"`)

// fill opens the form, and types the usual purpose and the amount.
func (v visitor) fill(amount string) form {
	v.town.t.Helper()
	page := v.land(v.get("/draft"))
	f := form{page.URL.Path, url.Values{}}
	for _, field := range formField.FindAllStringSubmatch(page.Body, -1) {
		f.fields.Set(field[1], html.UnescapeString(field[2]))
	}
	return f.with("purpose", purpose).with("amount", amount)
}

func (f form) with(name, value string) form {
	f.fields = maps.Clone(f.fields)
	f.fields.Set(name, value)
	return f
}

func (f form) withFilingID(id string) form {
	f.path = path.Dir(f.path) + "/" + id
	return f
}

func (v visitor) save(f form, headers ...string) testkit.Page {
	return v.Post(v.town.url+f.path, f.fields, append(headers, "Accept-Language", "en")...)
}

func (v visitor) file(f form) testkit.Page { return v.save(f.with("file", "")) }
