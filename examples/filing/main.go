// Command filing is a service that files a general request (Všeobecná agenda) with ÚPVS in a
// person's name, through slovensko-sk-api. It runs beside the test identity provider and a stand-in
// for that bridge, all on loopback:
//
//	go run ./examples/filing
//
// Copy service.go, form.go, filings.go, message.go and pages.html. This file and standin.go only
// wire up the local run. docs/filing.md explains the rest.
package main

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"flag"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/skapi"
	"github.com/upvsauth/upvsauth/upvstest"
)

func main() {
	port := flag.Int("port", 8080, "the service's port, on 127.0.0.1")
	flag.Parse()
	log.Fatal(run(*port))
}

func run(port int) error {
	serviceListener, serviceURL, err := listen("127.0.0.1", port)
	if err != nil {
		return fmt.Errorf("%w; choose another port with -port", err)
	}
	idpListener, idpURL, idpErr := listen("localhost", 0)
	bridgeListener, bridgeURL, bridgeErr := listen("localhost", 0)
	apiKey, keyErr := rsa.GenerateKey(rand.Reader, 2048)
	if err := errors.Join(idpErr, bridgeErr, keyErr); err != nil {
		return err
	}

	const account = "ico-00000006"
	idp, idpErr := upvstest.NewIdP(upvstest.Config{URL: idpURL, ServiceMetadataURLs: []string{serviceURL + "/saml/metadata"}, KeepSession: true})
	bridge, bridgeErr := upvstest.NewBridge(upvstest.BridgeConfig{PublicKey: apiKey.Public(), Subject: account})
	api, apiErr := skapi.New(skapi.Config{URL: bridgeURL, Key: apiKey, Subject: account})
	if err := errors.Join(idpErr, bridgeErr, apiErr); err != nil {
		return err
	}
	service, err := newService(websso.Config{
		BaseURL: serviceURL, EntityID: serviceURL, IdPMetadata: idp.Metadata(),
		SigningKey: upvstest.NewKey(), EncryptionKey: upvstest.NewKey(), Now: time.Now,
	}, api, slog.Default())
	if err != nil {
		return err
	}

	fmt.Printf("Open %s in a browser and log in.\n", serviceURL)
	fmt.Printf("At %s you can see what has been filed, and choose the bridge's next answer.\n", bridgeURL)
	failed := make(chan error)
	for listener, handler := range map[net.Listener]http.Handler{serviceListener: service, idpListener: idp, bridgeListener: withControlPage(bridge)} {
		go func() {
			failed <- (&http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second}).Serve(listener)
		}()
	}
	return <-failed
}

// listen binds loopback, and returns the origin under the name host.
func listen(host string, port int) (net.Listener, string, error) {
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:"+strconv.Itoa(port))
	if err != nil {
		return nil, "", err
	}
	_, bound, err := net.SplitHostPort(listener.Addr().String())
	return listener, "http://" + host + ":" + bound, err
}
