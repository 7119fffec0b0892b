package main

import (
	"encoding/json"
	"net/http"
	"strconv"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
)

type draft struct {
	Text   string `json:"text"`
	Amount int    `json:"amount"` // euros; zero until a draft is saved
}

func showDraft(w http.ResponseWriter, r *http.Request) {
	s := sessionOf(r)
	// The page asks the guard of the route, so the rule is written once.
	render(w, http.StatusOK, "draft", view{Draft: s.draft(), CSRF: s.csrf(), CanFile: middleware.Allows(r, levelForAmount)})
}

func draftAsJSON(w http.ResponseWriter, r *http.Request) {
	s := sessionOf(r)
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(struct {
		draft
		CSRF string `json:"csrf"`
	}{s.draft(), s.csrf()})
}

func saveDraft(then http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		amount, err := strconv.Atoi(r.PostFormValue("amount"))
		if err != nil || amount < 1 {
			http.Error(w, "The amount must be a whole number of euros, from 1. Go back and correct it.", http.StatusBadRequest)
			return
		}
		if err := sessionOf(r).keep(w, r, draft{r.PostFormValue("text"), amount}); err != nil {
			unavailable(w, r, err)
			return
		}
		then.ServeHTTP(w, r)
	}
}

func (s *service) fileDraft(w http.ResponseWriter, r *http.Request) {
	p, _ := authctx.From(r.Context())
	if d := sessionOf(r).draft(); d.Amount > 0 { // a second click finds no draft
		if err := sessionOf(r).keep(w, r, draft{}); err != nil {
			unavailable(w, r, err)
			return
		}
		s.accounts.file(p.Subject.ID, d)
	}
	http.Redirect(w, r, "/accounts/"+p.Subject.ID.String(), http.StatusSeeOther)
}
