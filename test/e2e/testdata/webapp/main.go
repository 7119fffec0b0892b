// Command webapp keeps its sessions in Redis, and runs where "upvsauth keys" has run.
package main

import (
	"context"
	"encoding/hex"
	"errors"
	"html/template"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/redis/go-redis/v9"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
)

var page = template.Must(template.New("").Parse(`<!doctype html><html lang="en"><title>My service</title>
<p>{{.Actor.Name}} acts for {{.Subject.Name}}.</p>
<form method="post" action="/saml/logout"><button>Log out</button></form>`))

func main() { log.Fatal(run()) }

func run() error {
	store, err := newStore()
	signing, signingErr := websso.LoadKey("keys/signing.key", "keys/signing.crt", "")
	encryption, encryptionErr := websso.LoadKey("keys/encryption.key", "keys/encryption.crt", "")
	if err := errors.Join(err, signingErr, encryptionErr); err != nil {
		return err
	}
	sso, err := websso.New(websso.Config{
		BaseURL: os.Getenv("BASE_URL"), EntityID: os.Getenv("BASE_URL"), IdPMetadataURL: os.Getenv("IDP_METADATA_URL"),
		SigningKey: signing, EncryptionKey: encryption, Store: store,
	})
	if err != nil {
		return err
	}
	auth, err := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{sso}})
	if err != nil {
		return err
	}

	mux := http.NewServeMux()
	mux.Handle("/saml/", sso)
	mux.Handle("/", auth.Required(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		w.Header().Set("Cache-Control", "no-store")
		_ = page.Execute(w, p)
	})))
	mux.Handle("/servingz", probe(auth.Serving)) // for the balancer
	mux.Handle("/readyz", probe(auth.Ready))     // for alarms
	return (&http.Server{Addr: os.Getenv("ADDR"), Handler: mux, ReadHeaderTimeout: 10 * time.Second}).ListenAndServe()
}

func probe(check func(context.Context) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if err := check(r.Context()); err != nil {
			log.Print(err)
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}
}

func newStore() (*redisstore.Store, error) {
	options, err := redis.ParseURL(os.Getenv("REDIS_URL"))
	key, keyErr := hex.DecodeString(os.Getenv("SESSION_KEY"))
	if err != nil || keyErr != nil { // either error could quote a secret
		return nil, errors.New("REDIS_URL must be a redis:// URL, and SESSION_KEY 64 hexadecimal digits")
	}
	options.ContextTimeoutEnabled = true
	return redisstore.New(redisstore.Config{Client: redis.NewClient(options), EncryptionKeys: [][]byte{key}})
}
