// Command own-session takes the person from ÚPVS once, and then runs a session of its own.
// login.go is the part to copy. This file only runs it on loopback, beside the test IdP.
//
//	go run -C examples/own-session .
package main

import (
	"flag"
	"fmt"
	"log"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func main() {
	port := flag.String("port", "8080", "the service's port")
	idpPort := flag.String("idp-port", "8081", "the test IdP's port")
	flag.Parse()
	log.Fatal(run(*port, *idpPort))
}

func run(port, idpPort string) error {
	url := "http://127.0.0.1:" + port
	idpURL := "http://localhost:" + idpPort // another site, as ÚPVS is
	var ahead atomic.Int64
	now := func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }

	idp, err := upvstest.NewIdP(upvstest.Config{URL: idpURL, ServiceMetadataURLs: []string{url + "/saml/metadata"}, KeepSession: true, Now: now})
	if err != nil {
		return err
	}
	idpPages := http.NewServeMux()
	idpPages.Handle("/", idp)
	idpPages.HandleFunc("POST /skip", func(http.ResponseWriter, *http.Request) { ahead.Add(int64(30 * time.Minute)) })

	config := websso.Config{BaseURL: url, EntityID: url, IdPMetadata: idp.Metadata(), SigningKey: upvstest.NewKey(), Now: now}
	service, err := newService(config, newMemory())
	if err != nil {
		return err
	}

	failed := make(chan error, 2)
	serve := func(port string, handler http.Handler) {
		server := &http.Server{Addr: "127.0.0.1:" + port, Handler: handler, ReadHeaderTimeout: 10 * time.Second}
		failed <- server.ListenAndServe()
	}
	go serve(idpPort, idpPages)
	go serve(port, service.routes())
	fmt.Printf(`The service is at %s, and the IdP's logout is at %s.
To skip half an hour, which ends the login at the IdP but not the own session: curl -X POST %[2]s/skip
`, url, idpURL)
	return <-failed
}
