// This service is built against a release, not against this tree. It runs in a folder
// with its keys and the IdP's metadata: released PORT REDIS BASEURL
package main

import (
	"crypto/tls"
	"fmt"
	"log"
	"net/http"
	"os"

	"github.com/redis/go-redis/v9"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	sso := newSSO(websso.Config{
		BaseURL: os.Args[3], EntityID: "https://sp.example", IdPMetadata: must(os.ReadFile("idp.xml")),
		SigningKey:    must(tls.LoadX509KeyPair("sp-signing.crt", "sp-signing.key")),
		EncryptionKey: must(tls.LoadX509KeyPair("sp-encryption.crt", "sp-encryption.key")),
		Store: must(redisstore.New(redisstore.Config{
			Client: redis.NewClient(&redis.Options{Addr: os.Args[2]}), EncryptionKeys: [][]byte{must(os.ReadFile("redis.key"))},
		})),
	})
	auth := must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{sso}}))
	http.Handle("/saml/", sso)
	http.Handle("/", auth.Required(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		fmt.Fprintln(w, p, p.Actor.Name, p.Subject.Mailbox, p.Issuer, p.AuthTime.Unix(), p.ExpiresAt.Unix(), p.Roles())
		for _, name := range p.AttributeNames() {
			fmt.Fprintf(w, "%s=%q\n", name, p.Attribute(name))
		}
	})))
	log.Fatal(http.ListenAndServe("127.0.0.1:"+os.Args[1], nil))
}
