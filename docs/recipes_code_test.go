package docs

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// These are the recipes that recipes.md prints or links to. recipes_test.go runs them.

func slide(config *websso.Config) {
	config.IdleTimeout = 20 * time.Minute  // the session ends after this long without a request,
	config.SessionLifetime = 8 * time.Hour // and at the latest this long after the login
}

func longForm(mux *http.ServeMux, auth *middleware.Auth, showForm http.HandlerFunc, save func(uuid.UUID, string, *http.Request)) {
	fileForm := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		save(p.Subject.ID, r.PostFormValue("filing"), r)   // your code, which ignores a pair that it has saved
		http.Redirect(w, r, "/filed", http.StatusSeeOther) // or a reload would send it again
	})
	mayAct := middleware.AllowDelegation(0) // for oneself, or as a statutory representative
	sameSubject := middleware.RequireSubjectFrom(func(r *http.Request) string { return r.PostFormValue("subject") })
	mux.Handle("GET /fee", auth.Required(mayAct(showForm)))
	mux.Handle("POST /fee", http.MaxBytesHandler(auth.Required(mayAct(sameSubject(fileForm))), 10<<20))
}

// companies serves companies, sole traders included, and authorities. One guard checks what the
// subject is, and the other on what ground the person acts for it, so both are needed. Code 1 also
// admits technical accounts, which are software. To admit only people, add a rule that
// p.ActorType() is claims.NaturalPerson.
func companies(mux *http.ServeMux, auth *middleware.Auth) {
	organisation := middleware.RequireSubjectType(claims.LegalPerson, claims.PublicAuthority)
	mayAct := middleware.AllowDelegation(0, 1) // by law, or delegated under code 1
	mux.Handle("GET /company", auth.Required(organisation(mayAct(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		number, unit := p.Subject.ICO()
		_, _ = fmt.Fprintln(w, "IČO:", number, "unit:", unit)
	})))))
}

func singlePage(mux *http.ServeMux, auth *middleware.Auth, handler http.HandlerFunc) {
	sameSubject := middleware.RequireSubjectFrom(func(r *http.Request) string { return r.Header.Get("X-Subject") })
	mux.Handle("/api/", auth.Required(middleware.AllowDelegation(0)(sameSubject(handler))))
}

// stream sends server-sent events until the session ends. Without CancelAtEnd it would be checked
// only when it opens.
func stream(mux *http.ServeMux, auth *middleware.Auth) {
	events := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		for ticks := time.Tick(time.Second); ; {
			select {
			case <-r.Context().Done(): // the session has ended, or the browser has left
				return
			case now := <-ticks:
				_, _ = fmt.Fprintf(w, "data: %s\n\n", now.Format(time.TimeOnly))
				_ = http.NewResponseController(w).Flush()
			}
		}
	})
	mux.Handle("GET /events", auth.Required(middleware.AllowDelegation(0)(middleware.CancelAtEnd(events))))
}

// endSessions logs a person out on all devices. It does not end their login at ÚPVS.
func endSessions(mux *http.ServeMux, auth *middleware.Auth, sso *websso.SSO) {
	mux.Handle("POST /logout-everywhere", auth.Required(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		if err := sso.EndSessions(r.Context(), p.Actor.ID); err != nil {
			log.Print(err)
			middleware.WriteRefusal(w, r, middleware.Refusal{Code: middleware.CodeUnavailable})
			return
		}
		http.Redirect(w, r, "/goodbye", http.StatusSeeOther)
	})))
}

// filing files with ÚPVS in the person's name, and needs Config.KeepAssertion. The form carries a
// subject and a filing ID, so that it is never filed twice.
//
// After a timeout or a broken answer, the filing may have arrived. So until its row is confirmed,
// the page at /filings/{id} must tell the person to check their sent messages first, and offer no
// button to send again. Do not answer that case with WriteRefusal, whose page says that nothing was
// sent. examples/filing has that page, and the call that exchanges an assertion for a token at
// slovensko-sk-api.
//
//nolint:gosec // the redirect holds only a parsed UUID
func filing(mux *http.ServeMux, auth *middleware.Auth, sso *websso.SSO, begin func(subject, id uuid.UUID) (bool, error), submit func(*http.Request, uuid.UUID, []byte) error) {
	file := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		id, err := uuid.Parse(r.PostFormValue("filing"))
		if err != nil {
			http.Error(w, "The form has no filing ID. Open it anew.", http.StatusBadRequest)
			return
		}
		first := false
		assertion, err := sso.Assertion(r)
		if err == nil {
			first, err = begin(p.Subject.ID, id) // your INSERT, under a unique key of both
		}
		if err != nil { // nothing has left, so the page may offer to send the form again
			log.Print(err)
			middleware.WriteRefusal(w, r, middleware.Refusal{Code: middleware.CodeUnavailable})
			return
		}
		if first {
			// Your call to ÚPVS, with a timeout of its own. It marks the row as confirmed.
			if err := submit(r.WithContext(context.WithoutCancel(r.Context())), id, assertion); err != nil {
				log.Print(err) // it may have arrived all the same
			}
		}
		http.Redirect(w, r, "/filings/"+id.String(), http.StatusSeeOther)
	})
	fresh := middleware.RequireRecentLogin(15 * time.Minute) // an assertion lasts 20
	sameSubject := middleware.RequireSubjectFrom(func(r *http.Request) string { return r.PostFormValue("subject") })
	mux.Handle("POST /file", http.MaxBytesHandler(auth.Required(fresh(middleware.AllowDelegation(0)(sameSubject(file)))), 10<<20))
}
