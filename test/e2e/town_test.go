package e2e

import (
	"bytes"
	"context"
	"fmt"
	"html/template"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// town is a service with a form, and an IdP that keeps its login as ÚPVS does. Both
// speak TLS, because WebKit takes no Secure cookie without it, even on loopback. Its
// pages set no Cache-Control, unless a test gives them one.
type town struct {
	t           *testing.T
	url, idpURL string
	frontEndURL string
	idp         *upvstest.IdP
	clock       testkit.Clock
	library     library
	store       forgetfulStore

	// A test sets these before it opens a page.
	cacheControl string
	noLang       bool

	postGate sync.RWMutex // holds the answers to forms back while a test has locked it
	posts    atomic.Int32 // of the form, whether or not they pass

	mu      sync.Mutex
	filings []string
}

const fields = `<p><input name="address" aria-label="Address"></p><p><input name="scan" type="file" aria-label="Scan" style="max-width:100%"></p>
<p><textarea name="reason" aria-label="Reason"></textarea></p>
<p><select name="bins" aria-label="Bins"><option>one<option>two</select> <input name="urgent" type="checkbox" aria-label="Urgent"></p>`

var townPage = template.Must(template.New("").Parse(`<!doctype html>
<html{{if .Lang}} lang="en"{{end}}><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Town</title><link rel="icon" href="data:,">
{{with .Library.Script}}<script src="/node_modules/{{.}}"></script>{{end}}
</head><body {{.Library.Body}}>
<h1>Page {{.Path}}</h1>
<p><a id="home" href="/">Home</a> <a id="inbox" href="/inbox">Inbox</a> <a id="strong" href="/strong">Strong</a> <a id="form" href="/form">Form</a> <a id="plain" href="/plain">Plain</a></p>
{{if .LoggedIn}}<p>Logged in for {{.Subject.Name}} at level {{.Level}}, as {{.Actor.Name}}.</p>
<form method="post" action="/saml/switch"><input type="hidden" name="return" value="{{.Path}}"><p><button id="switch">Switch</button></p></form>
<form method="post" action="/saml/logout"><p><button id="logout">Log out</button></p></form>
{{else}}<p>Nobody is here. <a id="enter" href="/saml/login?return=/inbox">Log in</a></p>{{end}}
{{if or (eq .Path "/form") (eq .Path "/once")}}<form id="fee" method="post" action="{{.Path}}" enctype="multipart/form-data">
<input type="hidden" name="subject" value="{{.Subject.ID}}">
` + fields + `
<button id="file">File it</button></form>{{end}}
{{if and (ne .Path "/plain") (ne .Path "/once")}}<script src="/saml/session.js" defer></script>{{end}}
</body></html>`))

func startTown(t *testing.T, l library, idleTimeout time.Duration) *town {
	return startTownAt(t, "127.0.0.1", l, idleTimeout)
}

// startTownAt also trusts a front end, which is the same server under the name app.town.localhost.
func startTownAt(t *testing.T, host string, l library, idleTimeout time.Duration) *town {
	w, mux := &town{t: t, library: l}, http.NewServeMux()
	front, idpServer := httptest.NewUnstartedServer(mux), httptest.NewUnstartedServer(nil)
	w.url = "https://" + strings.Replace(front.Listener.Addr().String(), "127.0.0.1", host, 1)
	w.frontEndURL = strings.Replace(w.url, host, "app.town.localhost", 1)
	w.idpURL = "https://" + strings.Replace(idpServer.Listener.Addr().String(), "127.0.0.1", "localhost", 1)
	accountant := upvstest.Delegated()
	accountant.Level = claims.Level4 // as Jana's, since a forced login may not step down
	personas := []upvstest.Persona{upvstest.Self(), upvstest.Statutory(), accountant, upvstest.LowLevel(), upvstest.OtherCitizen()}
	w.idp = testkit.Must(upvstest.NewIdP(upvstest.Config{Personas: personas, URL: w.idpURL, Key: testkit.Key("idp"), KeepSession: true, Now: w.clock.Now}))
	idpServer.Config.Handler = w.idp

	var logged testkit.Log
	w.store.Now = w.clock.Now
	config := websso.Config{
		BaseURL: w.url, EntityID: w.url, IdPMetadata: w.idp.Metadata(), SigningKey: testkit.Key("sp-signing"),
		IdleTimeout: idleTimeout, Store: &w.store, Now: w.clock.Now, Logger: logged.Logger(),
		TrustedOrigins: []string{w.frontEndURL}, CORS: true,
	}
	if idleTimeout > 0 {
		config.SessionLifetime = 8 * time.Hour
	}
	testkit.Must(0, w.idp.Register(testkit.Must(websso.Metadata(config))))
	sso := testkit.Must(websso.New(config))
	auth := testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{sso}, Now: w.clock.Now, Logger: config.Logger}))
	page := http.HandlerFunc(w.show)
	sameSubject := middleware.RequireSubjectFrom(func(r *http.Request) string { return r.PostFormValue("subject") })
	mux.Handle("/saml/", sso)
	mux.Handle("GET /node_modules/", http.FileServer(http.Dir("frontends")))
	mux.Handle("GET /{$}", auth.Optional(page))
	mux.Handle("GET /strong", auth.Required(middleware.RequireMinACR(claims.Level3)(page)))
	mux.Handle("GET /recent", auth.Required(middleware.RequireRecentLogin(5*time.Minute)(page)))
	mux.HandleFunc("GET /front-end", func(out http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(out, `<!doctype html><html lang="en"><title>Town</title><h1>Front end</h1><a id="plain" href="%s/plain">Plain</a>
			<form id="fee">%s</form><script src="%[1]s/saml/session.js" defer></script>`, w.url, fields)
	})
	mux.Handle("GET /{page}", auth.Required(page))
	mux.Handle("POST /form", w.gate(auth.Required(http.MaxBytesHandler(sameSubject(http.HandlerFunc(w.file)), 10<<20))))
	mux.Handle("POST /once", w.gate(auth.Required(sameSubject(page)))) // as no recipe of ours does, it answers with a page

	t.Cleanup(func() {
		if _ = sso.Close(); t.Failed() {
			t.Logf("the service said:\n%s", logged.Take())
		}
	})
	for _, server := range []*httptest.Server{front, idpServer} {
		server.Config.ErrorLog = log.New(io.Discard, "", 0) // a browser drops its first handshake with a stranger
		server.StartTLS()
		t.Cleanup(server.Close)
	}
	return w
}

func (w *town) show(out http.ResponseWriter, r *http.Request) {
	p, loggedIn := authctx.From(r.Context())
	if w.cacheControl != "" {
		out.Header().Set("Cache-Control", w.cacheControl)
	}
	_ = townPage.Execute(out, struct {
		claims.Principal
		LoggedIn bool
		Path     string
		Library  library
		Lang     bool
	}{p, loggedIn, r.URL.Path, w.library, !w.noLang})
}

func (w *town) gate(next http.Handler) http.Handler {
	return http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		w.posts.Add(1)
		w.postGate.RLock()
		defer w.postGate.RUnlock()
		next.ServeHTTP(out, r)
	})
}

// forgetfulStore can lose all that it holds, as the memory store does at a restart.
type forgetfulStore struct {
	websso.MemoryStore
	keys sync.Map
}

func (s *forgetfulStore) Put(ctx context.Context, id websso.Key, entry websso.Entry) error {
	s.keys.Store(id, true)
	return s.MemoryStore.Put(ctx, id, entry)
}

func (s *forgetfulStore) lose(ctx context.Context) {
	for key := range s.keys.Range {
		id, _ := key.(websso.Key)
		_ = s.Delete(ctx, id)
	}
}

func (w *town) file(out http.ResponseWriter, r *http.Request) {
	p, _ := authctx.From(r.Context())
	var size int64
	if _, header, err := r.FormFile("scan"); err == nil {
		size = header.Size
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.filings = append(w.filings, fmt.Sprintf("%s for %s with %d bytes", r.PostFormValue("address"), p.Subject.Name, size))
	http.Redirect(out, r, "/filed", http.StatusSeeOther)
}

func (w *town) wantFilings(want ...string) {
	w.t.Helper()
	w.mu.Lock()
	defer w.mu.Unlock()
	if !slices.Equal(w.filings, want) {
		w.t.Errorf("the town has the filings %q, want %q", w.filings, want)
	}
}

// wantAtIdP checks the IdP's list of the logins that no logout has ended.
func (w *town) wantAtIdP(personas ...string) {
	w.t.Helper()
	list := httptest.NewRecorder()
	w.idp.ServeHTTP(list, httptest.NewRequestWithContext(w.t.Context(), http.MethodGet, "/", nil))
	var got []string
	for _, rest := range strings.Split(list.Body.String(), "<strong>")[1:] {
		name, _, _ := strings.Cut(rest, "<")
		got = append(got, name)
	}
	if !slices.Equal(got, personas) {
		w.t.Errorf("the IdP has the logins %q, want %q", got, personas)
	}
}

const knowsSession = `document.querySelector("#upvsauth-page[data-answered]")`

// pass lets time pass while the citizen looks elsewhere. The page asks about its session when she is back.
func (w *town) pass(d time.Duration, b tab) tab {
	w.t.Helper()
	b.until(knowsSession)
	w.clock.Advance(d)
	b.run(`document.dispatchEvent(new Event("visibilitychange"))`)
	return b
}

// scan returns the path of a file to upload.
func scan(t *testing.T, size int) string {
	return write(t, t.TempDir(), "scan.pdf", bytes.Repeat([]byte("x"), size))
}
