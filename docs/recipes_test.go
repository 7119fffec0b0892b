package docs

import (
	"bytes"
	"context"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

const (
	recipes      = "docs/recipes.md"
	forms        = "docs/forms.md"
	filing       = "docs/filing.md"
	withdrawal   = "docs/runbooks/delegation-withdrawn.md"
	confirmation = "It is filed."
	tooLarge     = 10 << 20 // with the form's other bytes
)

// Other samples only have to compile, but these keep one person from acting for another.
func TestRecipesAreTheCodeThatIsTested(t *testing.T) {
	t.Parallel()
	_, filingCode, _ := strings.Cut(blocks(pages()[filing], "go")[0], "\n)\n") // without its imports
	code := slices.Concat(blocks(pages()[forms], "go"), blocks(pages()[withdrawal], "go"), []string{filingCode, blocks(pages()[filing], "go")[1]})
	for _, block := range code {
		if !isTestedRecipe(block) {
			t.Errorf("no tested file has this:\n%s", block)
		}
	}
	if len(code) < 5 {
		t.Errorf("only %d recipes were found", len(code))
	}
}

// kitchen is a service with every recipe, and its IdP.
type kitchen struct {
	t     *testing.T
	url   string
	mux   *http.ServeMux
	sso   *websso.SSO
	auth  *middleware.Auth
	idp   *upvstest.IdP
	clock *testkit.Clock
	filed *testkit.Log // the subjects of the long forms
}

func newKitchen(t *testing.T) kitchen {
	k := kitchen{t: t, mux: http.NewServeMux(), clock: &testkit.Clock{}, filed: &testkit.Log{}}
	k.idp = upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp"), Now: k.clock.Now, KeepSession: true})
	server := httptest.NewServer(k.mux)
	t.Cleanup(server.Close)
	k.url = server.URL
	config := websso.Config{BaseURL: k.url, EntityID: "urn:recipes", IdPMetadata: k.idp.Metadata(), SigningKey: testkit.Key("sp-signing"), Now: k.clock.Now}
	config.KeepAssertion = true
	slide(&config)
	testkit.Must(0, k.idp.Register(testkit.Must(websso.Metadata(config))))
	sso := testkit.Must(websso.New(config))
	auth := testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{sso}, Now: k.clock.Now, Logger: new(testkit.Log).Logger()}))
	k.sso = sso
	k.auth = auth

	done := func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) }
	k.mux.Handle("/saml/", sso)
	k.mux.Handle("/{$}", auth.Required(http.HandlerFunc(done)))
	var rows sync.Map
	begin := func(subject, id uuid.UUID) (bool, error) {
		if id == uuid.Nil {
			return false, errors.New("the database is down")
		}
		_, known := rows.LoadOrStore([2]uuid.UUID{subject, id}, true)
		return !known, nil
	}
	show := func(w http.ResponseWriter, subject, id uuid.UUID) {
		page := blocks(pages()[forms], "html")[0]
		if _, known := rows.Load([2]uuid.UUID{subject, id}); known {
			page = confirmation
		}
		_, _ = io.WriteString(w, page)
	}
	longForm(k.mux, auth, show, func(r *http.Request, subject, id uuid.UUID) error {
		first, err := begin(subject, id)
		if first {
			_, _ = fmt.Fprint(k.filed, r.PostFormValue("address"), " for ", subject)
		}
		return err
	})
	hiddenSubject(k.mux, auth, done)
	companies(k.mux, auth)
	singlePage(k.mux, auth, done)
	stream(k.mux, auth)
	endSessions(k.mux, auth, sso)
	return k
}

func (k kitchen) logIn(persona upvstest.Persona) *testkit.Browser {
	b := testkit.NewBrowser(k.t)
	b.LogInAt(k.idp, k.url+"/", persona)
	return b
}

// submit posts a form of the manual's with its hidden fields.
func (k kitchen) submit(b *testkit.Browser, form string) testkit.Page {
	fields := url.Values{}
	for _, field := range regexp.MustCompile(`name="(\w+)" value="(.*?)"`).FindAllStringSubmatch(form, -1) {
		fields.Set(field[1], field[2])
	}
	return b.Post(k.url+regexp.MustCompile(`action="(.*?)"`).FindStringSubmatch(form)[1], fields)
}

// send posts the long form, with a file of the given size.
func (k kitchen) send(b *testkit.Browser, target, address string, size int) testkit.Page {
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	testkit.Must(0, form.WriteField("address", address))
	testkit.Must(testkit.Must(form.CreateFormFile("lease", "lease.pdf")).Write(make([]byte, size)))
	testkit.Must(0, form.Close())
	request := testkit.Must(http.NewRequestWithContext(k.t.Context(), http.MethodPost, target, &body))
	return b.Do(request, "Content-Type", form.FormDataContentType(), "Accept", "text/html")
}

// openForm follows a link to the long form, and returns the form's URL.
func (k kitchen) openForm(b *testkit.Browser) string {
	page := b.Follow(b.Get(k.url+"/fee")).Want(k.t, 200, "")
	testkit.WantText(k.t, page.Body, "<form")
	return page.URL.String()
}

func (k kitchen) wantFiled(want string) {
	k.t.Helper()
	if filed := k.filed.Take(); filed != want {
		k.t.Errorf("%q is filed, want %q", filed, want)
	}
}

func TestLongFormIsFiledOnce(t *testing.T) {
	t.Parallel()
	k := newKitchen(t)
	b, subject := k.logIn(upvstest.Self()), upvstest.Self().Subject.ID.String()
	form := k.openForm(b)
	k.clock.Advance(18 * time.Minute)
	b.Post(k.url+"/saml/session", nil).Want(t, 200, "") // as the script does
	k.clock.Advance(18 * time.Minute)
	for range 2 {
		testkit.WantText(t, b.Follow(k.send(b, form, "first", 1).Want(t, 303, "")).Body, confirmation)
	}
	testkit.WantText(t, b.Get(form).Want(t, 200, "").Body, confirmation) // as Back does
	k.wantFiled("first for " + subject)

	k.send(b, k.openForm(b), "second", 1).Want(t, 303, "")
	k.wantFiled("second for " + subject)
}

func TestLongFormBelongsToItsSubject(t *testing.T) {
	t.Parallel()
	k := newKitchen(t)
	director, herself := k.logIn(upvstest.Statutory()), k.logIn(upvstest.Self())
	form := k.openForm(director)
	herself.Get(form).Want(t, 403, middleware.CodeSubjectMismatch) // as Back does after a switch
	k.send(herself, form, "hers", 1).Want(t, 403, middleware.CodeSubjectMismatch)
	k.send(k.logIn(upvstest.Delegated()), form, "his", 1).Want(t, 403, middleware.CodeDelegationNotAllowed)
	k.send(director, form, "theirs", 1).Want(t, 303, "")
	k.wantFiled("theirs for " + upvstest.Statutory().Subject.ID.String())
}

func TestLongFormThatCannotBeSaved(t *testing.T) {
	t.Parallel()
	k := newKitchen(t)
	b, subject := k.logIn(upvstest.Self()), upvstest.Self().Subject.ID.String()
	forms := k.url + "/subjects/" + subject + "/fee/"
	k.send(b, forms+"1", "no ID", 1).Want(t, 404, "")
	k.send(b, forms+uuid.Nil.String(), "no database", 1).Want(t, 503, middleware.CodeUnavailable)
	form := k.openForm(b)
	k.send(b, form, "large", tooLarge).Want(t, 413, middleware.CodeTooLarge)
	k.send(b, form, "smaller", tooLarge-1000).Want(t, 303, "")
	k.wantFiled("smaller for " + subject)
}

func TestRecipeForAHiddenSubject(t *testing.T) {
	t.Parallel()
	k := newKitchen(t)
	form := url.Values{"subject": {upvstest.Self().Subject.ID.String()}}
	k.logIn(upvstest.Self()).Post(k.url+"/application", form).Want(t, 204, "")
	k.logIn(upvstest.Statutory()).Post(k.url+"/application", form).Want(t, 403, middleware.CodeSubjectMismatch)
}

func TestRecipesForCompaniesAndSwitching(t *testing.T) {
	t.Parallel()
	k := newKitchen(t)
	b := k.logIn(upvstest.Self())
	b.Get(k.url+"/company").Want(t, 403, middleware.CodeSubjectType)
	picker := b.Follow(k.submit(b, blocks(pages()["docs/upvsauth-session.md"], "html")[0]))
	testkit.WantText(t, b.Follow(b.Pick(picker, "statutory")).Want(t, 200, "").Body, "IČO: 00000002 unit: \n")
	testkit.WantText(t, k.logIn(upvstest.Authority()).Get(k.url+"/company").Want(t, 200, "").Body, "IČO: 00000006 unit: 90001")
	k.logIn(upvstest.Technical()).Get(k.url+"/company").Want(t, 200, "")
	partial := upvstest.Delegated()
	partial.DelegationType = 2
	k.logIn(partial).Get(k.url+"/company").Want(t, 403, middleware.CodeDelegationNotAllowed)
}

// Its script runs in Chromium, in test/e2e.
func TestRecipeForASinglePageApp(t *testing.T) {
	t.Parallel()
	k := newKitchen(t)
	b := k.logIn(upvstest.Self())
	b.Get(k.url+"/api/a", "X-Subject", upvstest.Self().Subject.ID.String()).Want(t, 204, "")
	b.Get(k.url+"/api/a", "X-Subject", upvstest.Statutory().Subject.ID.String()).Want(t, 403, middleware.CodeSubjectMismatch)
}

func TestRecipeForAStream(t *testing.T) {
	t.Parallel()
	k := newKitchen(t)
	cookie := k.logIn(upvstest.Self()).Cookies(k.url + "/events")
	synctest.Test(t, func(t *testing.T) {
		w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), http.MethodGet, k.url+"/events", nil)
		for _, c := range cookie {
			r.AddCookie(c)
		}
		time.AfterFunc(time.Minute, func() { k.clock.Advance(time.Hour) })
		k.mux.ServeHTTP(w, r)
		if events := strings.Count(w.Body.String(), "data: "); events < 59 || events > 65 {
			t.Errorf("a session of a minute got %d events", events)
		}
	})
}

func TestRecipeForEndingSessions(t *testing.T) {
	t.Parallel()
	k := newKitchen(t)
	phone, office, other := k.logIn(upvstest.Self()), k.logIn(upvstest.Statutory()), k.logIn(upvstest.Delegated())
	logout := phone.Post(k.url+"/logout-everywhere", nil).Want(t, 307, "").Next().URL
	toTheIdP := phone.Post(logout, nil)
	testkit.WantText(t, toTheIdP.Next().URL, k.idp.URL(), "SAMLRequest=")
	if end := phone.Follow(toTheIdP).URL.Path; end != "/goodbye" {
		t.Errorf("the logout ends at %s", end)
	}
	for _, b := range []*testkit.Browser{phone, office} {
		b.Get(k.url, "Accept", "").Want(t, 401, middleware.CodeUnauthenticated)
	}
	other.Get(k.url).Want(t, 204, "")
}

func TestRecipeForFiling(t *testing.T) {
	t.Parallel()
	k := newKitchen(t)
	key := testkit.RSAKey("a").Signer
	// newClient uses the real clock for its tokens, so the IdP and the bridge must too.
	k.clock.Advance(time.Since(k.clock.Now()) - time.Minute)
	bridge := testkit.Must(upvstest.NewBridge(upvstest.BridgeConfig{PublicKey: key.Public(), Subject: "ico-12345678"}))
	server := httptest.NewServer(bridge)
	defer server.Close()
	_, err := newClient(server.URL, []byte("a file's name"))
	testkit.WantError(t, err, "not PEM")
	api := testkit.Must(newClient(server.URL, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: testkit.Must(x509.MarshalPKCS8PrivateKey(key))})))
	message := []byte(blocks(pages()[filing], "xml")[0])

	r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, k.url, nil)
	testkit.WantError(t, send(r, k.sso, api, message), "no assertion")
	for _, cookie := range k.logIn(upvstest.Statutory()).Cookies(k.url) {
		r.AddCookie(cookie)
	}
	testkit.Must(0, send(r, k.sso, api, message))
	if got := bridge.Filings(); len(got) != 1 || got[0].OnBehalfOf != upvstest.Statutory().Subject.Mailbox {
		t.Errorf("the filings are %q", got)
	}
}

func TestRunbookForAWithdrawnDelegation(t *testing.T) {
	t.Parallel()
	k := newKitchen(t)
	director := upvstest.Statutory()
	var withdrawn, down atomic.Bool
	isWithdrawn := func(_ context.Context, actor, subject uuid.UUID) (bool, error) {
		if down.Load() {
			return false, errors.New("the database is down")
		}
		return withdrawn.Load() && actor == director.Actor.ID && subject == director.Subject.ID, nil
	}
	k.mux.Handle("/data", k.auth.Required(notWithdrawn(isWithdrawn)(testkit.Body([]byte("data")))))
	b := k.logIn(director)
	b.Get(k.url+"/data").Want(t, 200, "")

	withdrawn.Store(true)
	testkit.Must(0, k.sso.EndSessions(t.Context(), director.Actor.ID))
	b.Get(k.url+"/data", "Accept", "").Want(t, 401, "unauthenticated")
	k.clock.Advance(time.Minute)
	k.logIn(director).Get(k.url+"/data").Want(t, 403, "delegation_not_allowed")
	herself := k.logIn(upvstest.Self())
	herself.Get(k.url+"/data").Want(t, 200, "")

	down.Store(true)
	herself.Get(k.url+"/data").Want(t, 503, "unavailable")
}
