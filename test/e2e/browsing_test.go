package e2e

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// website is a service with public pages of a test's own, and its IdP.
type website struct {
	t           *testing.T
	url, idpURL string
	pages       *http.ServeMux // what it does not route goes to the service
	idpPages    *http.ServeMux // and here to the IdP
	service     http.Handler
	idp         http.Handler
}

func newWebsite(t *testing.T) *website {
	w := &website{t: t, pages: http.NewServeMux(), idpPages: http.NewServeMux()}
	front, idpServer := httptest.NewServer(w.pages), httptest.NewServer(w.idpPages)
	t.Cleanup(front.Close)
	t.Cleanup(idpServer.Close)
	w.url, w.idpURL = front.URL, strings.Replace(idpServer.URL, "127.0.0.1", "localhost", 1)

	clock := &testkit.Clock{}
	idp := testkit.Must(upvstest.NewIdP(upvstest.Config{URL: w.idpURL, Key: testkit.Key("idp"), Now: clock.Now}))
	s := testkit.NewService(t, func(c *websso.Config) { c.BaseURL, c.IdPMetadata, c.Now = w.url, idp.Metadata(), clock.Now })
	if err := idp.Register(testkit.Must(websso.Metadata(s.Config))); err != nil {
		t.Fatal(err)
	}
	w.service, w.idp = httputil.NewSingleHostReverseProxy(testkit.Must(url.Parse(s.URL))), idp
	w.pages.Handle("/", w.service)
	w.idpPages.Handle("/", w.idp)
	w.file("/account", "text/html", `<form method=post action=/saml/logout><input type=hidden name=return value=/bye><button>Log out</button></form>`)
	w.file("/bye", "text/html", "Goodbye")
	return w
}

func (w *website) file(path, contentType, content string) {
	w.pages.HandleFunc(path, func(out http.ResponseWriter, _ *http.Request) {
		out.Header().Set("Content-Type", contentType)
		_, _ = io.WriteString(out, content)
	})
}

// logIn checks that the IdP lists the login, so that wantLoggedOut means something.
func (w *website) logIn(b tab) {
	w.t.Helper()
	b.open(w.url+"/inbox?a=1").see("Pick a persona").click("[value=self]").see("level=4", "uri=/inbox?a=1")
	testkit.WantText(w.t, testkit.NewBrowser(w.t).Get(w.idpURL).Body, "Log out by POST")
}

func (w *website) wantLoggedOut(b tab) {
	w.t.Helper()
	b.see(w.url+"/bye", "Goodbye")
	testkit.WantText(w.t, testkit.NewBrowser(w.t).Get(w.idpURL).Body, "No one is logged in")
	b.open(w.url + "/inbox").see("Pick a persona")
}

func TestLoginAndLogoutUnderAServiceWorker(t *testing.T) {
	for name, fetch := range map[string]string{
		"as it is":     "fetch(event.request)",
		"with options": `fetch(event.request, {cache: "no-store"})`,
	} {
		t.Run(name, func(t *testing.T) {
			w := newWebsite(t)
			w.file("/worker.js", "text/javascript", "onfetch = event => event.respondWith("+fetch+")")
			w.file("/install", "text/html", `<body><script>
				navigator.serviceWorker.register("/worker.js")
				navigator.serviceWorker.ready.then(() => document.body.append("Installed"))
			</script>`)
			var seen testkit.Log
			w.pages.HandleFunc("/saml/", func(out http.ResponseWriter, r *http.Request) {
				_, _ = io.WriteString(&seen, r.URL.Path+" "+r.Header.Get("Sec-Fetch-Dest")+"\n")
				w.service.ServeHTTP(out, r)
			})
			b := newChromium(t)
			b.open(w.url + "/install").see("Installed")
			w.logIn(b)
			b.open(w.url + "/account").see("Log out").click("button")
			w.wantLoggedOut(b)
			// Without the worker, the destination would be "document".
			testkit.WantText(t, seen.Take(), "/saml/login empty", "/saml/acs empty", "/saml/logout empty")
		})
	}
}

func TestLogoutClickedTwice(t *testing.T) {
	// The first click's request gets no answer, and the browser drops it for the second.
	for name, c := range map[string]struct{ atIdP, handled bool }{
		"the service's answer is dropped": {false, true},
		"the IdP misses the first":        {true, false},
		"the IdP's answer is dropped":     {true, true},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWebsite(t)
			mux, path, next := w.pages, "/saml/logout", w.service
			if c.atIdP {
				mux, path, next = w.idpPages, "/saml/slo", w.idp
			}
			var requests atomic.Int32
			stalled := make(chan struct{})
			mux.HandleFunc(path, func(out http.ResponseWriter, r *http.Request) {
				if requests.Add(1) > 1 {
					next.ServeHTTP(out, r)
					return
				}
				if c.handled {
					next.ServeHTTP(httptest.NewRecorder(), r)
				}
				close(stalled)
				<-t.Context().Done()
			})
			w.pages.HandleFunc("/stalled", func(http.ResponseWriter, *http.Request) {
				select {
				case <-stalled:
				case <-t.Context().Done():
				}
			})
			b := newChromium(t)
			w.logIn(b)
			b.open(w.url + "/account").see("Log out").leave(`
				const click = () => document.querySelector("button").click()
				fetch("/stalled").then(click)
				click()`)
			w.wantLoggedOut(b)
			if got := requests.Load(); got != 2 {
				t.Errorf("%s got %d requests, want one for each click", path, got)
			}
		})
	}
}

func TestGuardedPageInAFrame(t *testing.T) {
	w := newWebsite(t)
	w.file("/portal", "text/html", `Portal <iframe src="/inbox"></iframe>`)
	b := newChromium(t)
	frameShows := func(text string) {
		t.Helper()
		proc.Eventually(t, "the frame shows "+text, func() bool {
			// A frame that the browser has blocked has no document for its parent.
			got, _ := b.evaluate(`return document.querySelector("iframe").contentDocument.body.innerText`)
			return strings.Contains(got, text)
		})
	}
	b.open(w.url + "/portal").see("Portal")
	frameShows("You need to log in")
	// see reads the top-level page.
	b.leave(`frames[0].document.querySelector(".button").click()`).see(w.idpURL, "Pick a persona")
	b.click("[value=self]").see(w.url+"/portal", "Portal")
	frameShows("uri=/inbox")
}

func TestSinglePageAppOfTheManual(t *testing.T) {
	w := newWebsite(t)
	w.file("/spa", "text/html", `<body><script type="module">`+printed("recipes.md", "js")+
		`document.body.append(await (await api("/api/fee", {method: "POST"})).text())</script>`)
	w.pages.HandleFunc("/api/", func(out http.ResponseWriter, r *http.Request) {
		r.URL.RawQuery = "for=" + r.Header.Get("X-Subject")
		w.service.ServeHTTP(out, r)
	})
	newChromium(t).open(w.url+"/spa?step=2").see("Pick a persona").click("[value=statutory]").
		see(w.url+"/spa?step=2", "uri=/api/fee?for="+upvstest.Statutory().Subject.ID.String())
}
