package main

import (
	"embed"
	"html/template"
	"log/slog"
	"net/http"
	"net/url"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
)

//go:embed *.html
var templateFiles embed.FS

var pages = template.Must(template.ParseFS(templateFiles, "*.html"))

// language is "sk" or "en".
type language string

// languageOf returns the language of upvsauth's own pages, so that ours match them.
func languageOf(r *http.Request) language { return language(middleware.Language(r)) }

// Say returns the text that is in the language.
func (l language) Say(english, slovak string) string {
	if l == "sk" {
		return slovak
	}
	return english
}

// view is what the templates read.
type view struct {
	language
	URL        *url.URL
	ServiceURL string // for the front end

	Principal     claims.Principal
	IsCitizen     bool // the principal has logged in through ÚPVS
	ClerkLoggedIn bool // in this browser, perhaps beside a citizen

	Account         account
	Accounts        []account
	Draft           application
	Saved, NeedsEID bool
}

func (s *service) newView(r *http.Request) view {
	p, loggedIn := authctx.From(r.Context())
	_, clerkLoggedIn := s.clerks.loggedInSince(r)
	return view{
		language:      languageOf(r),
		URL:           r.URL,
		Principal:     p,
		IsCitizen:     loggedIn && p.Source == claims.SourceSAML,
		ClerkLoggedIn: clerkLoggedIn,
	}
}

// page serves a template that needs no data of its own.
func (s *service) page(name string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { render(w, http.StatusOK, name, s.newView(r)) }
}

func (s *service) notFound(w http.ResponseWriter, r *http.Request) {
	render(w, http.StatusNotFound, "missing", s.newView(r))
}

func render(w http.ResponseWriter, status int, name string, v view) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store") // so that Back shows nothing after a clerk's logout either
	w.WriteHeader(status)
	if err := pages.ExecuteTemplate(w, name, v); err != nil {
		slog.Error("cannot write a page", "page", name, "error", err)
	}
}

// seeOther answers every POST, so that a reload or Back does not send the form again.
func seeOther(w http.ResponseWriter, r *http.Request, path string) {
	http.Redirect(w, r, path, http.StatusSeeOther)
}
