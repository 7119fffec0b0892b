// Command demo runs a town's waste-fee service beside the test identity provider.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"github.com/upvsauth/upvsauth/upvstest"
)

func main() {
	port := flag.Int("port", 8080, "the service's port, on 127.0.0.1")
	idpPort := flag.Int("idp-port", 8081, "the test IdP's port, on localhost")
	proxyURL := flag.String("proxy-url", "", "where browsers reach the service, if a proxy stands in front of it")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, *port, *idpPort, *proxyURL, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, port, idpPort int, proxyURL string, out io.Writer) error {
	appListener, appURL, err := listen(ctx, "127.0.0.1", port, "PORT")
	if err != nil {
		return err
	}
	defer func() { _ = appListener.Close() }()
	appURL = cmp.Or(proxyURL, appURL)
	idpListener, idpURL, err := listen(ctx, "localhost", idpPort, "IDP_PORT")
	if err != nil {
		return err
	}
	defer func() { _ = idpListener.Close() }()

	clock := new(clock)
	idp, err := upvstest.NewIdP(upvstest.Config{
		URL: idpURL, ServiceMetadataURLs: []string{appURL + "/saml/metadata"}, KeepSession: true, Now: clock.now,
	})
	if err != nil {
		return err
	}
	app, err := newService(appURL, idp, clock)
	if err != nil {
		return err
	}
	failed := make(chan error, 2)
	for listener, handler := range map[net.Listener]http.Handler{appListener: app, idpListener: idp} {
		server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second}
		go func() { failed <- server.Serve(listener) }()
		context.AfterFunc(ctx, func() { _ = server.Close() })
	}

	curl := func(p upvstest.Persona, path string) string {
		return fmt.Sprintf("curl -i %s%s -H 'Authorization: Bearer %s'", appURL, path, idp.Token(p, audience))
	}
	_, _ = fmt.Fprintf(out, `With tokens, which last an hour:

# 200: an accountant who acts for a company
%s

# 403: the same accountant may not give consent
%s

# 401: the level is too low
%s

Open %s in a browser and log in. The test IdP is at %s. Ctrl+C stops both.
`, curl(upvstest.Delegated(), "/me"), curl(upvstest.Delegated(), "/consent"), curl(upvstest.LowLevel(), "/consent"), appURL, idpURL)

	if err := <-failed; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// listen binds loopback, and returns the origin under the name host.
func listen(ctx context.Context, host string, port int, variable string) (net.Listener, string, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:"+strconv.Itoa(port))
	if err != nil {
		return nil, "", fmt.Errorf("port %d is in use or not allowed (%w)\nChoose another: make demo %s=%d", port, err, variable, 9000+port%1000+1)
	}
	_, bound, err := net.SplitHostPort(listener.Addr().String())
	return listener, "http://" + host + ":" + bound, err
}
