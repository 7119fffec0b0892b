package main

import (
	"context"
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/registration"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/rehearse"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

const rehearseHelp = `[--config gateway.yaml] [flags]

Leads you, in a browser, through the three scenarios of NASES's acceptance test:
a login, the service's logout, and the identity provider's logout. It listens
where the gateway would, so stop the gateway first. It needs no service and no
store. The pages open only with the code that it prints.

It writes each message as XML, report.txt for the protocol, and summary.txt,
which has no personal data. Ctrl-C ends it. It exits with 0 only if all three
scenarios have passed.`

func (call invocation) rehearse(ctx context.Context) error {
	flags := flag.NewFlagSet("rehearse", flag.ContinueOnError)
	name := flags.String("config", "gateway.yaml", "the configuration's `file`")
	out := flags.String("out", "", "the new `folder` to write (default rehearsal-DATE-TIME)")
	registered := flags.String("registered", "", "the metadata `file` that you registered, to explain why the identity provider refuses a request")
	testing := flags.Bool("test-idp", false, "use the built-in test identity provider, on loopback only")
	port := flags.Int("test-idp-port", 8081, "the test identity provider's `port`")
	_, err := call.parse(flags, rehearseHelp, 0)
	if err != nil {
		return err
	}
	options := rehearse.Options{Folder: *out, Terminal: call.out}
	if *out == "" {
		options.Folder = time.Now().Format("rehearsal-20060102-150405")
	}
	var idp *upvstest.IdP
	if *testing {
		if idp, err = newTestIdP(*port, ""); err != nil {
			return err
		}
		options.Portal = idp.URL()
	}
	file, err := loadFile(config.LoadForRehearsal, *name, idp)
	if err != nil {
		return err
	}
	if *registered != "" {
		if options.Registration, err = compareRegistration(*file.SAML, *registered); err != nil {
			return err
		}
	}
	options.SAML = *file.SAML
	options.SAML.Logger = slog.New(slog.NewTextHandler(call.errOut, &slog.HandlerOptions{Level: slog.LevelWarn}))
	if file.Roots != nil {
		options.SAML.HTTPClient = &http.Client{Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: &tls.Config{RootCAs: file.Roots}}}
	}

	// Take the ports first, so that a busy one leaves no folder behind.
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", file.Listen)
	if err != nil {
		return fmt.Errorf("listen is in use or not allowed (%w); if the gateway runs there, stop it first", err)
	}
	defer func() { _ = listener.Close() }()
	scheme := "http"
	if file.TLS != nil {
		scheme = "https"
		listener = tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{*file.TLS}})
	}
	if direct := scheme + "://" + file.Listen; !strings.HasPrefix(options.SAML.BaseURL, direct) {
		_, _ = fmt.Fprintf(call.out, "The rehearsal listens at %s. Requests for %s must lead there.\n", direct, options.SAML.BaseURL)
	}
	failed := make(chan error, 2)
	if idp != nil {
		listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:"+strconv.Itoa(*port))
		if err != nil {
			return fmt.Errorf("port %d is in use or not allowed (%w); choose another with --test-idp-port", *port, err)
		}
		defer serveInBackground(listener, idp, failed)()
	}

	rehearsal, err := rehearse.New(ctx, options)
	if err != nil {
		return err
	}
	stop := serveInBackground(listener, rehearsal, failed)
	select {
	case <-ctx.Done():
	case err = <-failed:
	}
	stop()
	passed, writeErr := rehearsal.Finish()
	if err := errors.Join(err, writeErr); err != nil || passed {
		return err
	}
	return errFound
}

func compareRegistration(service websso.Config, file string) (*registration.Report, error) {
	registered, err := readRegistration("--registered", file)
	if err != nil {
		return nil, err
	}
	metadata, err := websso.Metadata(service)
	if err != nil {
		return nil, err
	}
	report, err := registered.Compare(registration.Service{Metadata: metadata, BaseURL: service.BaseURL, Setting: yamlKeys.Replace})
	return &report, err
}

// serveInBackground serves until stop is called, and sends the reason to failed when serving ends.
func serveInBackground(listener net.Listener, handler http.Handler, failed chan<- error) (stop func()) {
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, WriteTimeout: 2 * time.Minute, MaxHeaderBytes: 64 << 10,
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelError), // on a public host, scanners would fill the terminal
	}
	go func() { failed <- server.Serve(listener) }()
	return func() { _ = server.Close() }
}
