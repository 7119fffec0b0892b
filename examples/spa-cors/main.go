// Command spa-cors is the API of a single-page app on another origin.
//
//	ISSUER=http://localhost:8081 go run ./examples/spa-cors
package main

import (
	"encoding/json"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/cors"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
)

const appOrigin = "http://localhost:5173"

func main() {
	handler, err := newHandler(os.Getenv("ISSUER"))
	if err != nil {
		log.Fatal(err)
	}
	server := &http.Server{Addr: "127.0.0.1:8080", Handler: handler, ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.ListenAndServe())
}

func newHandler(issuer string) (http.Handler, error) {
	tokens, err := bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: issuer, Audiences: []string{"my-api"}}}})
	if err != nil {
		return nil, err
	}
	auth, err := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{tokens}})
	if err != nil {
		return nil, err
	}

	// CORS goes outside. It answers preflights itself, so OPTIONS needs no way
	// around Required, and its headers are on refusals too, so the app can read them.
	r := chi.NewRouter()
	r.Use(cors.Handler(cors.Options{
		AllowedOrigins: []string{appOrigin},
		AllowedHeaders: []string{"Authorization", "Content-Type"},
		ExposedHeaders: []string{"WWW-Authenticate", "Retry-After"},
	}))
	r.Use(auth.Required)
	r.HandleFunc("/me", func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(p)
	})
	return r, nil
}
