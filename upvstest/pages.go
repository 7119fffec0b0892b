package upvstest

import (
	_ "embed"
	"html/template"
	"log/slog"
	"net/http"
	"net/url"
	"slices"

	"github.com/upvsauth/upvsauth/claims"
)

//go:embed pages.html
var pagesHTML string

var pages = template.Must(template.New("").Parse(pagesHTML))

type view struct {
	Title, Message, URL string
	Personas            []Persona
	Logins              []login
	Level               claims.Level
	Force               bool
	Fields              url.Values
}

func render(w http.ResponseWriter, status int, name string, v view) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = pages.ExecuteTemplate(w, name, v)
}

// page is a handler that returns an error. The browser is shown the error's full text, because only
// developers use this IdP.
type page func(http.ResponseWriter, *http.Request) error

func (p page) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := p(w, r); err != nil {
		slog.Warn("upvstest: the IdP refuses a request", "cause", err)
		render(w, http.StatusBadRequest, "message", view{Title: "The test IdP refuses this request", Message: err.Error()})
	}
}

func (idp *IdP) serveIndex(w http.ResponseWriter, _ *http.Request) {
	idp.mu.Lock()
	logins := slices.Clone(idp.logins)
	idp.mu.Unlock()
	slices.Reverse(logins)
	render(w, http.StatusOK, "index", view{URL: idp.URL(), Personas: idp.config.Personas, Logins: logins})
}
