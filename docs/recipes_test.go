package docs

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"html/template"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

const recipes = "docs/recipes.md"

func TestRecipesAreTheCodeThatIsTested(t *testing.T) {
	var tested string
	for _, name := range testkit.Must(fs.Glob(root, "docs/*_code_test.go")) {
		tested += string(testkit.Must(fs.ReadFile(root, name)))
	}
	flat := strings.NewReplacer("\t", "", "\r", "").Replace
	code := blocks(pages()[recipes], "go")
	for _, block := range code {
		if !strings.Contains(flat(tested), flat(block)) {
			t.Errorf("no tested file has this:\n%s", block)
		}
	}
	if len(code) < 3 {
		t.Errorf("only %d recipes were found", len(code))
	}
}

// kitchen is a service with every recipe, and its IdP.
type kitchen struct {
	t     *testing.T
	url   string
	mux   *http.ServeMux
	idp   *upvstest.IdP
	clock *testkit.Clock
	filed *testkit.Log // the subjects of the long forms, and the IDs of the filings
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

	form := template.Must(template.New("").Funcs(template.FuncMap{"newID": uuid.NewString}).Parse(blocks(pages()[recipes], "html")[0]))
	show := func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		_ = form.Execute(w, p)
	}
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
	longForm(k.mux, auth, show, func(subject uuid.UUID, id string, _ *http.Request) {
		if testkit.Must(begin(subject, uuid.MustParse(id))) {
			_, _ = fmt.Fprint(k.filed, subject)
		}
	})
	companies(k.mux, auth)
	singlePage(k.mux, auth, done)
	stream(k.mux, auth)
	endSessions(k.mux, auth, sso)
	filing(k.mux, auth, sso, begin, func(r *http.Request, id uuid.UUID, assertion []byte) error {
		if bytes.Contains(assertion, []byte("Vzorová")) {
			_, _ = fmt.Fprint(k.filed, id)
		}
		if r.PostFormValue("late") != "" {
			return context.DeadlineExceeded
		}
		return nil
	})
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

func TestRecipeForALongForm(t *testing.T) {
	k := newKitchen(t)
	b := k.logIn(upvstest.Self())
	form := b.Get(k.url+"/fee").Want(t, 200, "").Body
	k.clock.Advance(18 * time.Minute)
	b.Post(k.url+"/saml/session", nil).Want(t, 200, "") // as the script does
	k.clock.Advance(18 * time.Minute)
	k.submit(b, form).Want(t, 303, "")
	k.submit(b, form).Want(t, 303, "")
	k.submit(k.logIn(upvstest.Statutory()), form).Want(t, 403, middleware.CodeSubjectMismatch)
	if filed := k.filed.Take(); filed != upvstest.Self().Subject.ID.String() {
		t.Errorf("it is filed for %s", filed)
	}
	if k.submit(b, b.Get(k.url+"/fee").Body); k.filed.Take() == "" {
		t.Error("a new form is not filed")
	}
	k.logIn(upvstest.Delegated()).Get(k.url+"/fee").Want(t, 403, middleware.CodeDelegationNotAllowed)
}

func TestRecipesForCompaniesAndSwitching(t *testing.T) {
	k := newKitchen(t)
	b := k.logIn(upvstest.Self())
	b.Get(k.url+"/company").Want(t, 403, middleware.CodeSubjectType)
	picker := b.Follow(k.submit(b, blocks(pages()[recipes], "html")[1]))
	testkit.WantText(t, b.Follow(b.Pick(picker, "statutory")).Want(t, 200, "").Body, "IČO: 00000002 unit: \n")
	testkit.WantText(t, k.logIn(upvstest.Authority()).Get(k.url+"/company").Want(t, 200, "").Body, "IČO: 00000006 unit: 90001")
	k.logIn(upvstest.Technical()).Get(k.url+"/company").Want(t, 200, "")
	partial := upvstest.Delegated()
	partial.DelegationType = 2
	k.logIn(partial).Get(k.url+"/company").Want(t, 403, middleware.CodeDelegationNotAllowed)
}

// Its script runs in Chromium, in test/e2e.
func TestRecipeForASinglePageApp(t *testing.T) {
	k := newKitchen(t)
	b := k.logIn(upvstest.Self())
	b.Get(k.url+"/api/a", "X-Subject", upvstest.Self().Subject.ID.String()).Want(t, 204, "")
	b.Get(k.url+"/api/a", "X-Subject", upvstest.Statutory().Subject.ID.String()).Want(t, 403, middleware.CodeSubjectMismatch)
}

func TestRecipeForAStream(t *testing.T) {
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
	k := newKitchen(t)
	phone, office, other := k.logIn(upvstest.Self()), k.logIn(upvstest.Statutory()), k.logIn(upvstest.Delegated())
	phone.Post(k.url+"/logout-everywhere", nil).Want(t, 303, "")
	for _, b := range []*testkit.Browser{phone, office} {
		b.Get(k.url, "Accept", "").Want(t, 401, middleware.CodeUnauthenticated)
	}
	other.Get(k.url).Want(t, 204, "")
}

func TestRecipeForFiling(t *testing.T) {
	k := newKitchen(t)
	b := k.logIn(upvstest.Self())
	send := func(id, late string) testkit.Page {
		return b.Post(k.url+"/file", url.Values{"subject": {upvstest.Self().Subject.ID.String()}, "filing": {id}, "late": {late}})
	}
	for _, late := range []string{"", "the answer"} {
		id := uuid.NewString()
		for range 2 {
			testkit.WantText(t, send(id, late).Want(t, 303, "").Next().URL, "/filings/"+id)
		}
		if filed := k.filed.Take(); filed != id {
			t.Errorf("%s is filed as %q", id, filed)
		}
	}
	testkit.WantText(t, send("", "").Want(t, 400, "").Body, "no filing ID")
	send(uuid.Nil.String(), "").Want(t, 503, middleware.CodeUnavailable)
	k.clock.Advance(16 * time.Minute)
	send(uuid.NewString(), "").Want(t, 401, middleware.CodeInsufficientAuthentication)
	if filed := k.filed.Take(); filed != "" {
		t.Errorf("the refused %s is filed", filed)
	}
}
