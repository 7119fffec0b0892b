package main

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"html/template"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso/skapi"
)

// The handlers in this file follow docs/forms.md.

const maxTitle = 200 // in characters

func home(w http.ResponseWriter, r *http.Request) { render(w, r, http.StatusOK, "home", view{}) }

// newForm gives each new form an address of its own, which holds the subject and a filing ID.
func newForm(w http.ResponseWriter, r *http.Request) {
	p, _ := authctx.From(r.Context())
	http.Redirect(w, r, fmt.Sprintf("/subjects/%s/filings/%s", p.Subject.ID, uuid.New()), http.StatusSeeOther)
}

// show serves the form, or the outcome of the latest attempt to file it.
func (s *service) show(w http.ResponseWriter, r *http.Request) {
	p, _ := authctx.From(r.Context())
	id, err := uuid.Parse(r.PathValue("filing"))
	if err != nil {
		render(w, r, http.StatusNotFound, "missing", view{})
		return
	}
	f := s.filings.find(filingKey{p.Subject.ID, id}, s.now())
	if f.state != filed && f.actor != p.Actor.ID {
		f.Form = generalAgenda{} // until it is filed, the text belongs to the person who typed it
	}
	render(w, r, http.StatusOK, string(f.state), view{Filing: f})
}

func (s *service) file(w http.ResponseWriter, r *http.Request) {
	p, _ := authctx.From(r.Context())
	id, err := uuid.Parse(r.PathValue("filing"))
	if err != nil {
		render(w, r, http.StatusNotFound, "missing", view{})
		return
	}
	if err := r.ParseForm(); err != nil {
		middleware.Refuse(w, r, err)
		return
	}
	form, problem := readForm(r)
	attempt := filing{Form: form, MessageID: uuid.New(), actor: p.Actor.ID, began: s.now()}
	if problem != "" {
		render(w, r, http.StatusUnprocessableEntity, string(blank), view{Filing: attempt, Problem: problem})
		return
	}
	if key := (filingKey{p.Subject.ID, id}); s.filings.begin(key, attempt) {
		err := s.send(r, id, attempt)
		if err != nil {
			s.logger.WarnContext(r.Context(), "filing failed", "message_id", attempt.MessageID, "cause", err)
		}
		s.filings.finish(key, outcome(err))
	}
	http.Redirect(w, r, r.URL.Path, http.StatusSeeOther) //nolint:gosec // the route fixes the path
}

// send files one attempt in the name of the request's subject.
func (s *service) send(r *http.Request, filingID uuid.UUID, attempt filing) error {
	// A second click cancels the first request, whose call must go on to learn its outcome.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), sendLimit)
	defer cancel()
	p, _ := authctx.From(ctx)
	message, err := buildMessage(attempt.MessageID, filingID, p.Subject.Mailbox, attempt.Form)
	if err != nil {
		return err
	}
	assertion, err := s.sso.Assertion(r.WithContext(ctx))
	if err != nil {
		return err
	}
	person, err := s.api.OnBehalfOf(ctx, assertion)
	if err != nil {
		return err
	}
	return person.File(ctx, message)
}

func outcome(err error) state {
	switch {
	case err == nil:
		return filed
	case errors.Is(err, skapi.ErrUnconfirmed):
		return unconfirmed
	default:
		return notFiled
	}
}

// readForm returns what the person typed, and what they must correct, if anything.
func readForm(r *http.Request) (form generalAgenda, problem string) {
	title := strings.TrimSpace(r.PostForm.Get("title"))
	text := strings.ReplaceAll(r.PostForm.Get("text"), "\r\n", "\n")
	form = generalAgenda{Title: markUnsendable(title), Text: markUnsendable(text)}
	switch {
	case title == "" || strings.TrimSpace(text) == "":
		problem = "Enter both a title and a text."
	case utf8.RuneCountInString(title) > maxTitle:
		problem = fmt.Sprintf("Shorten the title to %d characters.", maxTitle)
	case form.Title != title || form.Text != text:
		problem = "Some characters cannot be sent, and are now shown as \uFFFD. Check them, and send the form again."
	}
	return form, problem
}

var (
	//go:embed pages.html
	pagesHTML string
	pages     = template.Must(template.New("").Parse(pagesHTML))
)

type view struct {
	Filing  filing
	Problem string

	// render fills these in.
	Principal claims.Principal
	LoggedIn  bool
	Path      string
}

func render(w http.ResponseWriter, r *http.Request, status int, page string, v view) {
	v.Principal, v.LoggedIn = authctx.From(r.Context())
	v.Path = r.URL.Path
	w.Header().Set("Content-Security-Policy", "frame-ancestors 'none'")
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_ = pages.ExecuteTemplate(w, page, v)
}
