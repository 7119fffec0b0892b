package main

import (
	"encoding/json"
	"net/http"
	"strings"

	"github.com/go-chi/chi/v5"
	"github.com/google/uuid"

	authctx "github.com/upvsauth/upvsauth/context"
)

// openDraft redirects to the form's own URL, which holds the subject and the filing ID. Back
// fetches that URL again, and so cannot put old text into a form with a new subject or a new ID.
func (s *service) openDraft(w http.ResponseWriter, r *http.Request) {
	p, _ := authctx.From(r.Context())
	draft, _ := s.accounts.draft(p)
	seeOther(w, r, "/subjects/"+p.Subject.ID.String()+"/draft/"+draft.FilingID.String())
}

func (s *service) showDraft(w http.ResponseWriter, r *http.Request) {
	filingID, err := uuid.Parse(chi.URLParam(r, "filing"))
	if err != nil {
		s.notFound(w, r)
		return
	}
	v := s.newView(r)
	v.Account, _ = s.accounts.find(v.Principal.Subject.ID)
	if v.Account.hasFiled(filingID) {
		render(w, http.StatusOK, "filed", v)
		return
	}
	// A draft appears only under its own filing ID. Under a second one, it could be filed twice.
	if draft, saved := s.accounts.draft(v.Principal); saved && draft.FilingID == filingID {
		v.Draft, v.Saved = draft, true
	}
	v.NeedsEID = needsEID(v.Principal, v.Account, v.Draft)
	render(w, http.StatusOK, "draft", v)
}

// submitDraft serves both buttons of the form, so what is filed is what was on the screen. A form
// that is not filed is saved, and the page after the redirect says what to correct.
func (s *service) submitDraft(w http.ResponseWriter, r *http.Request) {
	p, _ := authctx.From(r.Context())
	form, ok := s.readApplication(w, r)
	if !ok {
		return
	}
	if filed := s.accounts.submit(p, form, r.PostForm.Has("file")); filed {
		seeOther(w, r, "/subjects/"+p.Subject.ID.String())
		return
	}
	s.openDraft(w, r)
}

func (s *service) draftAsJSON(w http.ResponseWriter, r *http.Request) {
	p, _ := authctx.From(r.Context())
	draft, saved := s.accounts.draft(p)
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(struct {
		application
		Saved      bool `json:"saved"`
		BadPurpose bool `json:"bad_purpose"`
		BadAmount  bool `json:"bad_amount"`
	}{draft, saved, saved && !draft.ValidPurpose(), saved && draft.Euros() == 0})
}

// saveDraftByScript is for the front end, whose fetch follows the redirect to draftAsJSON.
func (s *service) saveDraftByScript(w http.ResponseWriter, r *http.Request) {
	p, _ := authctx.From(r.Context())
	if form, ok := s.readApplication(w, r); ok {
		s.accounts.submit(p, form, false)
		seeOther(w, r, "/api/subjects/"+p.Subject.ID.String()+"/draft")
	}
}

// readApplication answers the request itself if the URL has no valid filing ID.
func (s *service) readApplication(w http.ResponseWriter, r *http.Request) (form application, ok bool) {
	filingID, err := uuid.Parse(chi.URLParam(r, "filing"))
	if err != nil {
		s.notFound(w, r)
		return application{}, false
	}
	// A browser counts a line break as one character, and sends it as two.
	purpose := strings.ReplaceAll(r.PostFormValue("purpose"), "\r\n", "\n")
	return application{filingID, purpose, r.PostFormValue("amount")}, true
}
