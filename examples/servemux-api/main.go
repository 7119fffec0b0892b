// Command servemux-api is an API behind bearer tokens, on http.ServeMux.
//
//	ISSUER=http://localhost:8081 go run ./examples/servemux-api
package main

import (
	"encoding/json"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
)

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

	// Guards go around each handler, because path parameters exist only after routing.
	mux := http.NewServeMux()
	mux.Handle("POST /consent", middleware.RequireMinACR(claims.Level3)(middleware.ForbidDelegation()(http.HandlerFunc(show))))
	mux.Handle("GET /subjects/{id}", middleware.AllowDelegation(0)(middleware.RequireSubject("id")(http.HandlerFunc(show))))
	return auth.Required(mux), nil
}

func show(w http.ResponseWriter, r *http.Request) {
	p, _ := authctx.From(r.Context())
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(p)
}
