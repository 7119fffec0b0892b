package testkit

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
)

// API is a service for tokens, on a real listener. Every path shows the principal, and
// /level4 and /admin have their guards.
type API struct {
	*httptest.Server
	t    testing.TB
	ctx  context.Context // asked for once: a fuzz target may not call methods of F
	Auth *middleware.Auth
	Log  Log
}

// NewAPI returns one that has its URL, and is yet to be given its authenticators.
func NewAPI(t testing.TB) *API {
	a := &API{t: t, ctx: t.Context(), Server: httptest.NewUnstartedServer(nil)}
	t.Cleanup(a.Close)
	return a
}

// Origin is the URL that it has without TLS.
func (a *API) Origin() string { return "http://" + a.Listener.Addr().String() }

// Prepare sets the handler, and leaves the start to the caller.
func (a *API) Prepare(config middleware.Config) *http.ServeMux {
	config.Logger = a.Log.Logger()
	a.Auth = Must(middleware.New(config))
	show := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_, _ = fmt.Fprintf(w, "%v issuer=%s scopes=%v roles=%v", p, p.Issuer, p.Scopes(), p.Roles())
	})
	mux := http.NewServeMux()
	mux.Handle("/", a.Auth.Required(show))
	mux.Handle("/app/", http.StripPrefix("/app", a.Auth.Required(show)))
	mux.Handle("/level4", a.Auth.Required(middleware.RequireMinACR(claims.Level4)(show)))
	mux.Handle("/admin", a.Auth.Required(middleware.RequireScope("admin")(show)))
	a.Config.Handler = mux
	return mux
}

// Serve starts it with authenticators.
func (a *API) Serve(authenticators ...middleware.Authenticator) *API {
	a.Prepare(middleware.Config{Authenticators: authenticators})
	a.Start()
	return a
}

// Request returns a GET of path, with a token under the scheme Bearer unless it is empty.
func (a *API) Request(path, token string) *http.Request {
	r := Must(http.NewRequestWithContext(a.ctx, http.MethodGet, a.URL+path, nil))
	if token != "" {
		r.Header.Set("Authorization", "Bearer "+token)
	}
	return r
}

// Send sends r.
func (a *API) Send(r *http.Request) Page {
	a.t.Helper()
	return NewBrowser(a.t).Do(r)
}

// Get sends a token to path.
func (a *API) Get(path, token string) Page {
	a.t.Helper()
	return a.Send(a.Request(path, token))
}

// Refuses fails unless the page has the status and the code, and the log the cause.
func (a *API) Refuses(page Page, status int, code middleware.Code, cause string) Page {
	a.t.Helper()
	page.Want(a.t, status, code)
	WantText(a.t, a.Log.Take(), cause)
	return page
}
