// Command filing exchanges a person's assertion at slovensko-sk-api for a token with
// which it can file in their name, and files each form at most once. SUBMIT_URL is
// your own back end, which builds the message and files it with that token. Run it
// where "upvsauth keys" has run:
//
//	BASE_URL=http://127.0.0.1:8080 IDP_METADATA_URL=http://localhost:8081/saml/metadata \
//	API_URL=https://api.example.sk API_TOKEN=… SUBMIT_URL=http://127.0.0.1:8082/submit filing
package main

import (
	"context"
	"errors"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/google/uuid"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

func main() { log.Fatal(run()) }

func run() error {
	signing, signingErr := websso.LoadKey("keys/signing.key", "keys/signing.crt", "")
	encryption, encryptionErr := websso.LoadKey("keys/encryption.key", "keys/encryption.crt", "")
	if err := errors.Join(signingErr, encryptionErr); err != nil {
		return err
	}
	handler, err := newHandler(websso.Config{
		BaseURL: os.Getenv("BASE_URL"), EntityID: os.Getenv("BASE_URL"), IdPMetadataURL: os.Getenv("IDP_METADATA_URL"),
		SigningKey: signing, EncryptionKey: encryption,
	}, api{url: os.Getenv("API_URL"), token: os.Getenv("API_TOKEN")}, submitTo(os.Getenv("SUBMIT_URL")))
	if err != nil {
		return err
	}
	return (&http.Server{Addr: "127.0.0.1:8080", Handler: handler, ReadHeaderTimeout: 10 * time.Second}).ListenAndServe()
}

func newHandler(config websso.Config, upvs api, submit submitter) (http.Handler, error) {
	config.KeepAssertion = true
	sso, err := websso.New(config)
	if err != nil {
		return nil, err
	}
	auth, err := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{sso}, Now: config.Now})
	if err != nil {
		return nil, err
	}
	var ledger filings
	file := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		f, ok := filingOf(r, r.PostFormValue("filing"))
		if !ok {
			http.Error(w, "The form has no filing ID. Open it anew.", http.StatusBadRequest)
			return
		}
		var token string // it stays on the server
		assertion, err := sso.Assertion(r)
		if err == nil {
			token, err = upvs.logIn(r.Context(), assertion)
		}
		if err != nil { // this request has filed nothing, so the page may offer to send it again
			log.Print(err)
			middleware.WriteRefusal(w, r, middleware.Refusal{Code: middleware.CodeUnavailable})
			return
		}
		if ledger.begin(f) {
			// A second click drops the first request, whose call must go on.
			if err := submit(context.WithoutCancel(r.Context()), token, f.ID); err != nil {
				log.Print(err) // it may have arrived all the same
			} else {
				ledger.confirm(f)
			}
		}
		http.Redirect(w, r, "/filings/"+f.ID.String(), http.StatusSeeOther)
	})
	outcome := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch f, ok := filingOf(r, r.PathValue("id")); {
		case !ok:
			http.NotFound(w, r)
		case ledger.isConfirmed(f):
			_ = pages.ExecuteTemplate(w, "filed", f)
		default:
			_ = pages.ExecuteTemplate(w, "unconfirmed", f)
		}
	})
	form := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		f, _ := filingOf(r, uuid.NewString())
		_ = pages.ExecuteTemplate(w, "form", f)
	})
	// An assertion lasts 20 minutes, so an older login is renewed first.
	fresh := middleware.RequireRecentLogin(15 * time.Minute)
	mayAct := middleware.AllowDelegation(0, 1)
	sameSubject := middleware.RequireSubjectFrom(func(r *http.Request) string { return r.PostFormValue("subject") })

	mux := http.NewServeMux()
	mux.Handle("/saml/", sso)
	mux.Handle("GET /{$}", auth.Required(mayAct(form)))
	mux.Handle("POST /file", http.MaxBytesHandler(auth.Required(fresh(mayAct(sameSubject(file)))), 10<<20))
	mux.Handle("GET /filings/{id}", auth.Required(mayAct(outcome)))
	return mux, nil
}

// filingOf takes the subject from the login, so that no one reaches another's filing.
func filingOf(r *http.Request, id string) (filing, bool) {
	p, _ := authctx.From(r.Context())
	parsed, err := uuid.Parse(id)
	return filing{p.Subject.ID, parsed}, err == nil
}
