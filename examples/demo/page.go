package main

import (
	"cmp"
	_ "embed"
	"html/template"
	"io"
	"net/http"

	"github.com/go-chi/chi/v5"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
)

var (
	//go:embed pages.html
	pagesHTML string
	//go:embed style.css
	style string

	pages = template.Must(template.New("").Parse(pagesHTML))
)

type view struct {
	Language, IdP string
	AfterSwitch   string // the path to which a switch returns
	LoggedIn      bool
	Principal     claims.Principal

	Filings []filing
	Filing  filing
	HasForm bool // the page has no link for the language, because following it would lose the typed text
	Invalid bool

	Opened *route
	Rows   []row
}

// T picks the text in the page's language.
func (v view) T(slovak, english string) string {
	if v.Language == "sk" {
		return slovak
	}
	return english
}

// With returns the view with one filing, for the template that prints a filing.
func (v view) With(f filing) view {
	v.Filing = f
	return v
}

// ICO is the subject's company number, if it has one.
func (v view) ICO() string {
	number, _ := v.Principal.Subject.ICO()
	return number
}

func (s *service) view(r *http.Request) view {
	p, loggedIn := authctx.From(r.Context())
	return view{Language: pageLanguage(r), AfterSwitch: r.URL.Path, IdP: s.idpURL, LoggedIn: loggedIn, Principal: p}
}

// page serves a template that needs no data of its own.
func (s *service) page(status int, name string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { render(w, status, name, s.view(r)) }
}

// render lists the IdP under form-action, because a logout or a switch leads there.
func render(w http.ResponseWriter, status int, name string, v view) {
	w.Header().Set("Content-Security-Policy", "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self'; "+
		"base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; form-action 'self' "+v.IdP)
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_ = pages.ExecuteTemplate(w, name, v)
}

func serveStyle(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/css; charset=utf-8")
	_, _ = io.WriteString(w, style)
}

func pageLanguage(r *http.Request) string { return cmp.Or(chosenLanguage(r), middleware.Language(r)) }

func chosenLanguage(r *http.Request) string {
	if c, err := r.Cookie("language"); err == nil && (c.Value == "sk" || c.Value == "en") {
		return c.Value
	}
	return ""
}

func chooseLanguage(w http.ResponseWriter, r *http.Request) {
	http.SetCookie(w, &http.Cookie{Name: "language", Value: chi.URLParam(r, "language"), Path: "/", Secure: true, HttpOnly: true, SameSite: http.SameSiteLaxMode})
	http.Redirect(w, r, "/", http.StatusSeeOther)
}
