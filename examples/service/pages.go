package main

import (
	_ "embed"
	"html/template"
	"log/slog"
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/middleware"
)

//go:embed pages.html
var pagesHTML string

var pages = template.Must(template.New("").Parse(pagesHTML))

type view struct {
	Principal                  claims.Principal
	LoggedIn, IsClerk, CanFile bool
	Account                    account
	Accounts                   []account
	Draft                      draft
	CSRF, Problem              string
}

func render(w http.ResponseWriter, status int, page string, v view) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store") // so that Back shows nothing after a clerk's logout either
	w.WriteHeader(status)
	if err := pages.ExecuteTemplate(w, page, v); err != nil {
		slog.Error("cannot write a page", "page", page, "error", err)
	}
}

func unavailable(w http.ResponseWriter, r *http.Request, cause error) {
	middleware.Refuse(w, r, &middleware.Refusal{Code: middleware.CodeUnavailable, Cause: cause})
}
