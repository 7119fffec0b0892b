// Command filing exchanges a person's assertion at slovensko-sk-api for a token with
// which it can file in their name. Run it where "upvsauth keys" has run:
//
//	BASE_URL=http://127.0.0.1:8080 IDP_METADATA_URL=http://localhost:8081/saml/metadata \
//	API_URL=https://api.example.sk API_TOKEN=… filing
package main

import (
	"errors"
	"log"
	"net/http"
	"os"
	"time"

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
	}, api{url: os.Getenv("API_URL"), token: os.Getenv("API_TOKEN")})
	if err != nil {
		return err
	}
	return (&http.Server{Addr: "127.0.0.1:8080", Handler: handler, ReadHeaderTimeout: 10 * time.Second}).ListenAndServe()
}

func newHandler(config websso.Config, upvs api) (http.Handler, error) {
	config.KeepAssertion = true
	sso, err := websso.New(config)
	if err != nil {
		return nil, err
	}
	auth, err := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{sso}, Now: config.Now})
	if err != nil {
		return nil, err
	}
	file := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assertion, err := sso.Assertion(r)
		if err == nil {
			// The token is for the calls that file the submission. It stays on the server.
			_, err = upvs.logIn(r.Context(), assertion)
		}
		if err != nil {
			log.Print(err)
			middleware.WriteRefusal(w, r, middleware.Refusal{Code: middleware.CodeUnavailable})
			return
		}
		_, _ = w.Write([]byte("slovensko-sk-api has accepted your login.\n"))
	})
	// An assertion lasts 20 minutes, so an older login is renewed first.
	fresh := middleware.RequireRecentLogin(15 * time.Minute)

	mux := http.NewServeMux()
	mux.Handle("/saml/", sso)
	mux.Handle("POST /file", auth.Required(fresh(middleware.AllowDelegation(0, 1)(file))))
	mux.Handle("GET /{$}", auth.Required(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write([]byte(`<!doctype html><title>Filing</title><form method="post" action="/file"><button>File</button></form>`))
	})))
	return mux, nil
}
