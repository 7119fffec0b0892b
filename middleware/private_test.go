package middleware_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/http/httputil"
	"net/textproto"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func wantCaching(t *testing.T, what string, page testkit.Page, want string) {
	t.Helper()
	if got := strings.Join(page.Header["Cache-Control"], " + "); got != want {
		t.Errorf("%s: Cache-Control is %q, want %q", what, got, want)
	}
}

func TestASessionsAnswerIsNotStoredUnlessItSaysOtherwise(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	b, _ := a.LogIn(upvstest.Self())
	recovering := func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			defer func() { _ = recover() }()
			next.ServeHTTP(w, r)
		})
	}
	for name, finish := range map[string]func(http.ResponseWriter){
		"nothing":     func(http.ResponseWriter) {},
		"panic":       func(http.ResponseWriter) { panic("a fault") },
		"WriteHeader": func(w http.ResponseWriter) { w.WriteHeader(http.StatusOK) },
		"Write":       func(w http.ResponseWriter) { _, _ = w.Write([]byte("a")) },
		"WriteString": func(w http.ResponseWriter) { _, _ = io.WriteString(w, "a") },
		"ReadFrom":    func(w http.ResponseWriter) { _, _ = io.CopyN(w, strings.NewReader("a"), 1) },
		"Flush":       func(w http.ResponseWriter) { w.(http.Flusher).Flush() }, //nolint:forcetypeassert // as handlers do
		"controller":  func(w http.ResponseWriter) { _ = http.NewResponseController(w).Flush() },
	} {
		handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			h := w.Header()
			if r.URL.Path == "/hints" {
				w.WriteHeader(http.StatusEarlyHints)
			}
			if r.URL.RawQuery == "own" {
				h.Add("Cache-Control", "max-age=5")
			}
			finish(w)
		})
		proxy := httputil.NewSingleHostReverseProxy(testkit.Must(url.Parse(a.serve(recovering(handler)))))
		for way, guarded := range map[string]http.Handler{
			"Required": a.auth.Required(handler), "nested": a.auth.Optional(a.auth.Required(handler)), "proxy": a.auth.Required(proxy),
		} {
			address := a.serve(recovering(guarded))
			for _, path := range []string{"/", "/hints"} {
				wantCaching(t, name+" "+way+path, b.Get(address+path).Want(t, 200, ""), "no-store")
				wantCaching(t, name+" "+way+path, b.Get(address+path+"?own").Want(t, 200, ""), "max-age=5")
			}
		}
	}
}

func TestAnInterimAnswerGetsNoCacheControl(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	b, _ := a.LogIn(upvstest.Self())
	address := a.serve(a.auth.Required(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusEarlyHints) })))
	var interim string
	ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{Got1xxResponse: func(status int, h textproto.MIMEHeader) error {
		interim = fmt.Sprint(status, h["Cache-Control"])
		return nil
	}})
	wantCaching(t, "the final answer", b.Do(testkit.Must(http.NewRequestWithContext(ctx, http.MethodGet, address, nil))), "no-store")
	testkit.WantText(t, interim, "103 []")
}

func TestWhichAnswersGetNoStore(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	b, _ := a.LogIn(upvstest.Self())
	address := a.serve(a.auth.Optional(show))
	wantCaching(t, "a session", b.Get(address), "no-store")
	wantCaching(t, "a token beside it", b.Get(address, "Authorization", a.bearer(nil)).Want(t, 200, ""), "")
	wantCaching(t, "no one", a.call(address, "").Want(t, 200, ""), "")

	address = a.serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.RawQuery == "own" {
			w.Header().Set("Cache-Control", "private")
		}
		a.auth.Required(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { show(w, r) })).ServeHTTP(w, r)
	}))
	wantCaching(t, "a router that keeps its own writer", b.Get(address), "no-store")
	wantCaching(t, "outer middleware", b.Get(address+"?own"), "private")

	off := testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{a.SSO}, AllowCaching: true}))
	wantCaching(t, "AllowCaching", b.Get(a.serve(off.Required(show))).Want(t, 200, ""), "")
}

func TestASessionsHandlerKeepsWhatItsWriterCanDo(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	b, _ := a.LogIn(upvstest.Self())
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, flushes := w.(http.Flusher)
		hijacker, hijacks := w.(http.Hijacker)
		if r.URL.Path == "/hijack" {
			conn, _, _ := hijacker.Hijack()
			_, _ = io.WriteString(conn, "HTTP/1.0 200 OK\r\n\r\nhijacked")
			_ = conn.Close()
			return
		}
		_, copies := w.(io.ReaderFrom)
		_, pushes := w.(http.Pusher)
		notifies := w.(interface{ CloseNotify() <-chan bool }).CloseNotify() != nil //nolint:forcetypeassert // as gin does
		deadline := http.NewResponseController(w).SetWriteDeadline(time.Time{}) == nil
		_, _ = fmt.Fprint(w, "flush ", flushes, ", hijack ", hijacks, ", deadline ", deadline, ", the rest ", copies && pushes && notifies)
	})
	guarded := a.auth.Required(handler)
	testkit.WantText(t, b.Get(a.serve(guarded)+"/hijack").Body, "hijacked")
	testkit.WantText(t, b.Get(a.serve(guarded)).Body, "flush true, hijack true, deadline true, the rest true")
	testkit.WantText(t, b.Get(a.serve(http.TimeoutHandler(guarded, time.Minute, ""))).Body, "flush false, hijack false, deadline false, the rest true")

	h2 := httptest.NewUnstartedServer(guarded)
	h2.EnableHTTP2 = true
	h2.StartTLS()
	defer h2.Close()
	r := testkit.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, h2.URL, nil))
	r.AddCookie(b.Cookies(a.URL)[0])
	response := testkit.Must(h2.Client().Do(r)) //nolint:bodyclose // closed below
	defer func() { _ = response.Body.Close() }()
	testkit.WantText(t, string(testkit.Must(io.ReadAll(response.Body))), "flush true, hijack false, deadline true, the rest true")
}
