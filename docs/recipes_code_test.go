package docs

import (
	"context"
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"log"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/skapi"
)

// These are the recipes that the manual prints and explains. recipes_test.go runs them.

func slide(config *websso.Config) {
	config.IdleTimeout = 20 * time.Minute  // the session ends after this long without a request,
	config.SessionLifetime = 8 * time.Hour // and at the latest this long after the login
}

//nolint:gosec // the route fixes the redirect's path, and MaxBytesHandler limits the form
func longForm(mux *http.ServeMux, auth *middleware.Auth, show func(w http.ResponseWriter, subject, id uuid.UUID), saveOnce func(r *http.Request, subject, id uuid.UUID) error) {
	const maxForm = 10 << 20

	// Links lead to /fee, which gives each new form an address of its own.
	newForm := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		http.Redirect(w, r, fmt.Sprintf("/subjects/%s/fee/%s", p.Subject.ID, uuid.New()), http.StatusSeeOther)
	})
	form := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		id, err := uuid.Parse(r.PathValue("filing"))
		if err != nil {
			http.NotFound(w, r)
			return
		}
		if r.Method != http.MethodPost {
			show(w, p.Subject.ID, id) // your page: the confirmation if this ID is filed, and otherwise the form
			return
		}
		if err := r.ParseMultipartForm(maxForm); err != nil {
			middleware.Refuse(w, r, err) // a form over the limit gets 413, and a page that names the limit
			return
		}
		if err := saveOnce(r, p.Subject.ID, id); err != nil { // your INSERT … ON CONFLICT (subject, id) DO NOTHING
			middleware.Refuse(w, r, &middleware.Refusal{Code: middleware.CodeUnavailable, Cause: err})
			return
		}
		http.Redirect(w, r, r.URL.Path, http.StatusSeeOther) // to the confirmation, so that a reload sends nothing
	})
	mayAct := middleware.AllowDelegation(0) // for oneself, or as a statutory representative
	sameSubject := middleware.RequireSubject("subject")
	mux.Handle("GET /fee", auth.Required(mayAct(newForm)))
	mux.Handle("/subjects/{subject}/fee/{filing}", http.MaxBytesHandler(auth.Required(mayAct(sameSubject(form))), maxForm))
}

func hiddenSubject(mux *http.ServeMux, auth *middleware.Auth, handler http.HandlerFunc) {
	sameSubject := middleware.RequireSubjectFrom(func(r *http.Request) string { return r.PostFormValue("subject") })
	mux.Handle("POST /application", http.MaxBytesHandler(auth.Required(middleware.AllowDelegation(0)(sameSubject(handler))), 10<<20))
}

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

func endSessions(mux *http.ServeMux, auth *middleware.Auth, sso *websso.SSO) {
	mux.Handle("POST /logout-everywhere", auth.Required(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		if err := sso.EndSessions(r.Context(), p.Actor.ID); err != nil {
			log.Print(err)
			middleware.WriteRefusal(w, r, middleware.Refusal{Code: middleware.CodeUnavailable})
			return
		}
		http.Redirect(w, r, "/saml/logout?return=/goodbye", http.StatusTemporaryRedirect) // 307 keeps the method
	})))
}

// newClient takes the bridge's URL and the content of keys/skapi.key.
func newClient(url string, keyPEM []byte) (*skapi.Client, error) {
	block, _ := pem.Decode(keyPEM)
	if block == nil {
		return nil, errors.New("the key for the bridge is not PEM")
	}
	key, err := x509.ParsePKCS8PrivateKey(block.Bytes)
	if err != nil {
		return nil, err
	}
	signer, _ := key.(crypto.Signer)
	// This Subject is the name of your service's own account at the bridge.
	return skapi.New(skapi.Config{URL: url, Key: signer, Subject: "ico-12345678"})
}

// send files an SKTalk message in the name of the request's subject.
func send(r *http.Request, sso *websso.SSO, api *skapi.Client, message []byte) error {
	assertion, err := sso.Assertion(r)
	if err != nil {
		return err
	}
	ctx := context.WithoutCancel(r.Context()) // a second click must not cut the call short
	person, err := api.OnBehalfOf(ctx, assertion)
	if err != nil {
		return err
	}
	return person.File(ctx, message)
}

// notWithdrawn refuses an actor whom your table lists for this subject.
func notWithdrawn(isWithdrawn func(ctx context.Context, actor, subject uuid.UUID) (bool, error)) func(http.Handler) http.Handler {
	return middleware.Require(func(r *http.Request, p claims.Principal) error {
		withdrawn, err := isWithdrawn(r.Context(), p.Actor.ID, p.Subject.ID)
		if err != nil {
			return &middleware.Refusal{Code: middleware.CodeUnavailable, Cause: err}
		}
		if withdrawn {
			return &middleware.Refusal{Code: middleware.CodeDelegationNotAllowed}
		}
		return nil
	})
}
