package main

import (
	"net/http/httptest"
	"net/url"
	"os"
	"regexp"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

const (
	front    = "https://front.invalid"
	password = "a test's own"
	purpose  = "A new roof"
	noDraft  = "You have no draft"
)

type town struct {
	*service
	t        *testing.T
	url, dir string
	idp      *upvstest.IdP
	clock    *testkit.Clock
}

func newTown(t *testing.T) town {
	server := httptest.NewUnstartedServer(nil)
	w := town{t: t, url: "http://" + server.Listener.Addr().String(), dir: t.TempDir(), clock: &testkit.Clock{}}
	w.idp = upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp"), Now: w.clock.Now, ServiceMetadataURLs: []string{w.url + "/saml/metadata"}})
	w.service = testkit.Must(newService(config{
		url: w.url, frontURL: front, idpMetadata: w.idp.Metadata(), key: testkit.Key("sp"),
		sessionDir: w.dir, clerkHash: testkit.Must(bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)), now: w.clock.Now,
	}))
	server.Config.Handler = w.routes()
	server.Start()
	t.Cleanup(server.Close)
	return w
}

// visitor is one browser.
type visitor struct {
	*testkit.Browser
	town town
}

func (w town) visitor() visitor { return visitor{testkit.NewBrowser(w.t), w} }

func (v visitor) logIn(p upvstest.Persona) visitor {
	v.LogInAt(v.town.idp, v.town.url+"/saml/login", p)
	return v
}

func (w town) clerk() visitor {
	v := w.visitor()
	v.Post(w.url+"/clerk/login", url.Values{"name": {"clerk"}, "password": {password}}).Want(w.t, 303, "")
	return v
}

func (v visitor) see(path string, parts ...string) string {
	v.town.t.Helper()
	body := v.Get(v.town.url+path).Want(v.town.t, 200, "").Body
	testkit.WantText(v.town.t, body, parts...)
	return body
}

var csrfField = regexp.MustCompile(`name="csrf" value="(\w+)"`)

// form returns the CSRF token of a page, as a form.
func (v visitor) form(path string) url.Values {
	v.town.t.Helper()
	return url.Values{"csrf": {csrfField.FindStringSubmatch(v.see(path))[1]}}
}

// write saves a draft, and returns the form that did.
func (v visitor) write(amount string) url.Values {
	v.town.t.Helper()
	form := v.form("/draft")
	form.Set("text", purpose)
	form.Set("amount", amount)
	v.Post(v.town.url+"/draft", form).Want(v.town.t, 303, "")
	v.see("/draft", purpose)
	return form
}

func (w town) wantStored(n int) {
	w.t.Helper()
	if files := testkit.Must(os.ReadDir(w.dir)); len(files) != n {
		w.t.Errorf("%d sessions are stored, want %d", len(files), n)
	}
}

func accountOf(p upvstest.Persona) string { return "/accounts/" + p.Subject.ID.String() }

func TestAccountsAreMadeAtLogin(t *testing.T) {
	w := newTown(t)
	w.visitor().logIn(upvstest.Self()).see("/", "account is A-1")
	w.visitor().logIn(upvstest.Statutory()).see("/", "account is A-2")
	w.visitor().logIn(upvstest.Delegated()).see("/", "Peter", "account is A-2")

	v := w.visitor()
	refused := v.Follow(v.Pick(v.Follow(v.Get(w.url+"/draft")), "authority")).Want(t, 403, middleware.CodeForbidden)
	testkit.WantText(t, refused.Body, "Public authorities cannot apply", "/saml/switch")
	v.see("/", "You are not logged in")
	testkit.WantNoText(t, w.clerk().see("/", "A-1", "A-2"), "A-3")
}

func TestDraftStaysWithItsActorAndSubject(t *testing.T) {
	for _, next := range []upvstest.Persona{upvstest.Statutory(), upvstest.Delegated(), upvstest.Self()} {
		t.Run(next.Name, func(t *testing.T) {
			w := newTown(t)
			v := w.visitor().logIn(upvstest.Statutory())
			form := v.write("10")
			w.clock.Advance(time.Hour)
			v.Post(w.url+"/draft", form).Want(t, 401, middleware.CodeUnauthenticated)
			if v.logIn(next); next.Name == "statutory" {
				v.see("/draft", purpose)
				v.Post(w.url+"/draft", form).Want(t, 303, "")
				return
			}
			testkit.WantText(t, v.Post(w.url+"/draft", form).Want(t, 403, middleware.CodeForbidden).Body, "out of date")
			v.see("/draft", noDraft)
		})
	}
}

func TestLogoutRemovesItsOwnDraftOnly(t *testing.T) {
	w := newTown(t)
	jana, peter := w.visitor().logIn(upvstest.Self()), w.visitor().logIn(upvstest.Delegated())
	jana.write("10")
	peter.write("20")
	jana.see("/saml/logout", `id="logout"`)
	w.wantStored(2)
	jana.Follow(jana.Post(w.url+"/saml/logout", nil))
	w.wantStored(1)
	jana.logIn(upvstest.Self()).see("/draft", noDraft)
	peter.see("/draft", purpose)
}

func TestBadFormsLoseNoDraft(t *testing.T) {
	w := newTown(t)
	v := w.visitor().logIn(upvstest.Self())
	form := v.write("10")
	form.Set("amount", "ten")
	testkit.WantText(t, v.Post(w.url+"/draft", form).Want(t, 400, "").Body, "whole number")
	testkit.WantText(t, v.Post(w.url+"/draft", url.Values{"amount": {"20"}}).Want(t, 403, middleware.CodeForbidden).Body, "out of date")
	v.see("/draft", purpose+", €10")
}

func TestLargeAmountStepsUp(t *testing.T) {
	w := newTown(t)
	v := w.visitor().logIn(upvstest.LowLevel())
	form := v.write("1000")
	v.see("/draft", `id="file"`)
	v.Post(w.url+"/draft/file", form).Want(t, 303, "")

	v.write("1001")
	testkit.WantNoText(t, v.see("/draft", `id="confirm"`), `id="file"`)
	v.Post(w.url+"/draft/file", form).Want(t, 401, middleware.CodeInsufficientAuthentication)
	testkit.WantNoText(t, v.see(accountOf(upvstest.Self()), "€1000"), "€1001")

	v.LogInAt(w.idp, w.url+"/draft/confirm", upvstest.Self())
	v.see("/draft", purpose, `id="file"`)
	v.Post(w.url+"/draft/file", form).Want(t, 303, "")
	v.see(accountOf(upvstest.Self()), "€1000", "€1001")
}

func TestThePersonOrAClerk(t *testing.T) {
	w, page := newTown(t), accountOf(upvstest.Self())
	jana, peter, clerk := w.visitor().logIn(upvstest.Self()), w.visitor().logIn(upvstest.Delegated()), w.clerk()
	testkit.WantNoText(t, jana.see(page, "Jana"), `id="end"`)
	clerk.see(page, "Jana", `id="end"`)
	peter.Get(w.url+page).Want(t, 403, middleware.CodeSubjectMismatch)
	clerk.Get(w.url+"/draft").Want(t, 403, middleware.CodeSubjectType)

	peter.Post(w.url+page+"/logout", peter.form("/draft")).Want(t, 403, middleware.CodeMissingRole)
	form := clerk.form(page)
	clerk.Post(w.url+page+"/logout", form, "Sec-Fetch-Site", "same-site").Want(t, 403, middleware.CodeCrossOrigin)
	jana.see("/", "You are Jana")
	clerk.Post(w.url+page+"/logout", form).Want(t, 200, "")
	jana.see("/", "You are not logged in")
}

func TestClerkLogsInAndOut(t *testing.T) {
	w := newTown(t)
	v := w.visitor()
	for _, wrong := range []url.Values{{"name": {"clerk"}, "password": {"wrong"}}, {"name": {"wrong"}, "password": {password}}} {
		testkit.WantText(t, v.Post(w.url+"/clerk/login", wrong).Want(t, 403, "").Body, "is wrong")
	}
	v.Post(w.url+"/clerk/login", url.Values{"name": {"clerk"}, "password": {password}}, "Sec-Fetch-Site", "cross-site").Want(t, 403, middleware.CodeCrossOrigin)
	v.see("/", "You are not logged in")

	v = w.clerk()
	kept := visitor{v.Clone(w.url), w}
	v.Post(w.url+"/clerk/logout", nil, "Sec-Fetch-Site", "same-site").Want(t, 403, middleware.CodeCrossOrigin)
	kept.see("/", "logged in as a clerk")
	v.Post(w.url+"/clerk/logout", nil).Want(t, 303, "")
	kept.see("/", "You are not logged in")

	v = w.clerk()
	w.clock.Advance(clerkShift)
	v.see("/", "You are not logged in")
}

func TestFrontEndOnASecondOrigin(t *testing.T) {
	w := newTown(t)
	v := w.visitor()
	asScript := func(origin string) []string {
		return []string{"Origin", origin, "Accept", "*/*", "Sec-Fetch-Site", "same-site", "Sec-Fetch-Mode", "cors", "Sec-Fetch-Dest", "empty"}
	}
	wantReadable := func(page testkit.Page, by string) {
		t.Helper()
		if got := page.Header.Get("Access-Control-Allow-Origin"); got != by {
			t.Errorf("the answer is readable by %q, want %q", got, by)
		}
	}
	wantReadable(v.Get(w.url+"/api/draft", asScript(front)...).Want(t, 401, middleware.CodeUnauthenticated), front)

	// The login is taken a step at a time, because nothing serves the front end here.
	page := v.Pick(v.Follow(v.Get(w.url+"/saml/login?return="+front+"/step")), "self")
	for page.Next() != nil && page.Next().URL != front+"/step" {
		page = v.Send(page.Next())
	}
	if page.Next() == nil {
		t.Fatalf("the login ends at %s", page.URL)
	}

	form := v.write("10")
	form.Set("amount", "20")
	v.Post(w.url+"/api/draft", form, asScript("https://other.invalid")...).Want(t, 403, middleware.CodeCrossOrigin)
	wantReadable(v.Get(w.url+"/api/draft", asScript("https://other.invalid")...), "")
	saved := v.Post(w.url+"/api/draft", form, asScript(front)...).Want(t, 200, "")
	wantReadable(saved, front)
	testkit.WantText(t, saved.Body, `"amount":20`)
}
