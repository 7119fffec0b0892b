package e2e

import (
	"bytes"
	"fmt"
	"html/template"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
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
// pages set no Cache-Control.
type town struct {
	t           *testing.T
	url, idpURL string
	idp         *upvstest.IdP
	clock       testkit.Clock
	library     library

	mu      sync.Mutex
	filings []string
}

var townPage = template.Must(template.New("").Parse(`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Town</title><link rel="icon" href="data:,">
{{with .Library.Script}}<script src="/node_modules/{{.}}"></script>{{end}}
</head><body {{.Library.Body}}>
<h1>Page {{.Path}}</h1>
<p><a id="home" href="/">Home</a> <a id="inbox" href="/inbox">Inbox</a> <a id="strong" href="/strong">Strong</a> <a id="form" href="/form">Form</a> <a id="plain" href="/plain">Plain</a></p>
{{if .LoggedIn}}<p>Logged in for {{.Subject.Name}} at level {{.Level}}.</p>
<form method="post" action="/saml/switch"><input type="hidden" name="return" value="{{.Path}}"><p><button id="switch">Switch</button></p></form>
<form method="post" action="/saml/logout"><p><button id="logout">Log out</button></p></form>
{{else}}<p>Nobody is here. <a id="enter" href="/saml/login?return=/inbox">Log in</a></p>{{end}}
{{if eq .Path "/form"}}<form method="post" action="/form" enctype="multipart/form-data">
<input type="hidden" name="subject" value="{{.Subject.ID}}">
<p><input name="address" aria-label="Address"></p><p><input name="scan" type="file" aria-label="Scan" style="max-width:100%"></p>
<button id="file">File it</button></form>{{end}}
{{if ne .Path "/plain"}}<script src="/saml/session.js" defer></script>{{end}}
</body></html>`))

func startTown(t *testing.T, l library, idleTimeout time.Duration) *town {
	w, mux := &town{t: t, library: l}, http.NewServeMux()
	front, idpServer := httptest.NewUnstartedServer(mux), httptest.NewUnstartedServer(nil)
	w.url = "https://" + front.Listener.Addr().String()
	w.idpURL = "https://" + strings.Replace(idpServer.Listener.Addr().String(), "127.0.0.1", "localhost", 1)
	w.idp = testkit.Must(upvstest.NewIdP(upvstest.Config{URL: w.idpURL, Key: testkit.Key("idp"), KeepSession: true, Now: w.clock.Now}))
	idpServer.Config.Handler = w.idp

	var logged testkit.Log
	config := websso.Config{
		BaseURL: w.url, EntityID: w.url, IdPMetadata: w.idp.Metadata(), SigningKey: testkit.Key("sp-signing"),
		IdleTimeout: idleTimeout, Now: w.clock.Now, Logger: logged.Logger(),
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
	mux.Handle("GET /{page}", auth.Required(page))
	mux.Handle("POST /form", auth.Required(http.MaxBytesHandler(sameSubject(http.HandlerFunc(w.file)), 10<<20)))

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
	_ = townPage.Execute(out, struct {
		claims.Principal
		LoggedIn bool
		Path     string
		Library  library
	}{p, loggedIn, r.URL.Path, w.library})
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

const knowsSession = `document.querySelector("#upvsauth-page[data-actor]")`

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
