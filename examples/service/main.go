// Command service takes applications for a town's grants. It has accounts, drafts and
// policies of its own, a clerk who logs in by password, and a front end on a second origin.
// Begin with routes.go. This file only runs it on loopback, beside the test IdP.
//
//	go run -C examples/service .
package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"log"
	"net/http"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/upvsauth/upvsauth/upvstest"
)

func main() {
	port := flag.String("port", "8080", "the service's port")
	idpPort := flag.String("idp-port", "8081", "the test IdP's port")
	frontPort := flag.String("front-port", "8082", "the front end's port")
	flag.Parse()
	if err := run(*port, *idpPort, *frontPort); err != nil {
		log.Fatal(err)
	}
}

func run(port, idpPort, frontPort string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	// The IdP is on another site, as ÚPVS is. The front end is on the same site, so it gets the cookies.
	url, idpURL, frontURL := "http://127.0.0.1:"+port, "http://localhost:"+idpPort, "http://127.0.0.1:"+frontPort
	var ahead atomic.Int64
	now := func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }
	idp, err := upvstest.NewIdP(upvstest.Config{URL: idpURL, ServiceMetadataURLs: []string{url + "/saml/metadata"}, Now: now})
	if err != nil {
		return err
	}
	password := cmp.Or(os.Getenv("CLERK_PASSWORD"), rand.Text())
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.DefaultCost)
	if err != nil {
		return err
	}
	s, err := newService(config{
		url: url, frontURL: frontURL, idpMetadata: idp.Metadata(), key: upvstest.NewKey(),
		clerkHash: hash, now: now,
	})
	if err != nil {
		return err
	}
	idpPages := http.NewServeMux()
	idpPages.Handle("/", idp)
	idpPages.HandleFunc("POST /skip", func(http.ResponseWriter, *http.Request) { ahead.Add(int64(30 * time.Minute)) })

	failed := make(chan error, 3)
	serve := func(port string, handler http.Handler) {
		server := &http.Server{Addr: "127.0.0.1:" + port, Handler: handler, ReadHeaderTimeout: 10 * time.Second}
		failed <- server.ListenAndServe()
	}
	go serve(port, s.routes())
	go serve(idpPort, idpPages)
	go serve(frontPort, frontEnd(url))
	fmt.Printf(`The service is at %s, and its front end at %s.
The clerk's name is "clerk", and the password is %s
To skip half an hour, which ends a login: curl -X POST %s/skip
`, url, frontURL, password, idpURL)

	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		return nil
	}
}
