package main

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/go-chi/chi/v5"
	"github.com/google/uuid"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
)

// The handlers in this file follow docs/forms.md.

const (
	maxUpload  = 10 << 20
	euroPerBin = 42
)

func (s *service) home(w http.ResponseWriter, r *http.Request) {
	v := s.view(r)
	v.Filings = s.filings.of(v.Principal.Subject.ID)
	render(w, http.StatusOK, "home", v)
}

// newForm gives each new form an address of its own, which holds the subject and a filing ID.
func newForm(w http.ResponseWriter, r *http.Request) {
	p, _ := authctx.From(r.Context())
	http.Redirect(w, r, fmt.Sprintf("/subjects/%s/fee/%s", p.Subject.ID, uuid.New()), http.StatusSeeOther)
}

// form shows the confirmation if the form is filed, and otherwise the form.
func (s *service) form(w http.ResponseWriter, r *http.Request) {
	v := s.view(r)
	v.AfterSwitch = "/" // this address belongs to the present subject
	if f, ok := s.filings.find(v.Principal.Subject.ID, chi.URLParam(r, "filing")); ok {
		v.Filing = f
		render(w, http.StatusOK, "filed", v)
		return
	}
	renderForm(w, http.StatusOK, v, filing{Bins: 1})
}

func (s *service) file(w http.ResponseWriter, r *http.Request) {
	if err := r.ParseMultipartForm(maxUpload); err != nil { //nolint:gosec // the route limits the body
		middleware.Refuse(w, r, err)
		return
	}
	v := s.view(r)
	f := filing{ID: chi.URLParam(r, "filing"), By: v.Principal.Actor.Name, Address: strings.TrimSpace(r.PostFormValue("address"))}
	f.Bins, _ = strconv.Atoi(r.PostFormValue("bins"))
	if f.Address == "" || len(f.Address) > 1000 || f.Bins < 1 || f.Bins > 99 {
		v.Invalid = true
		renderForm(w, http.StatusUnprocessableEntity, v, f)
		return
	}
	if uploads := r.MultipartForm.File["attachment"]; len(uploads) > 0 {
		f.Attachment = uploads[0].Filename
	}
	f.Euro = f.Bins * euroPerBin
	s.filings.addOnce(v.Principal.Subject.ID, f)
	http.Redirect(w, r, r.URL.Path, http.StatusSeeOther) //nolint:gosec // the route fixes the path
}

func renderForm(w http.ResponseWriter, status int, v view, typed filing) {
	v.Filing = typed
	v.HasForm = true
	v.AfterSwitch = "/fee"
	render(w, status, "form", v)
}
