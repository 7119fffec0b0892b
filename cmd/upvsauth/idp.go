package main

import (
	"context"
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

const idpHelp = `[--service sp.xml] [flags]

Runs an identity provider with made-up people on localhost, for a service in any
language. It speaks the ÚPVS profile in SAML and in JWT. Its key is kept in
--dir, so that its metadata stays the same from run to run.`

func (call invocation) idp(ctx context.Context) error {
	var config upvstest.Config
	var serviceFiles []string
	flags := flag.NewFlagSet("idp", flag.ContinueOnError)
	port := flags.Int("port", 8081, "the `port` to listen on")
	host := flags.String("host", "localhost", "the `name` in its URL: localhost, or one such as idp.localhost")
	address := flags.String("unsafe-listen-address", "127.0.0.1", "listen on this `IP`, as 0.0.0.0 in a container: whoever reaches it can log in as anyone")
	flags.BoolVar(&config.KeepSession, "keep-session", false, "reuse a browser's login for 20 minutes, as ÚPVS does")
	dir := flags.String("dir", "test-idp", "the `folder` of the IdP's own idp.key and idp.crt, made if missing")
	personas := flags.String("personas", "", "a JSON `file` of the people to offer, in place of the ready ones")
	example := flags.Bool("print-personas", false, "print the ready personas as such a file, and exit")
	flags.BoolVar(&config.PlainAssertions, "plain-assertions", false, "do not encrypt assertions (the default is rsa-1_5 with AES-CBC)")
	flags.Func("service", "a service's metadata, as a `file` or a loopback URL; may be repeated", func(value string) error {
		if strings.Contains(value, "://") {
			config.ServiceMetadataURLs = append(config.ServiceMetadataURLs, value)
		} else {
			serviceFiles = append(serviceFiles, value)
		}
		return nil
	})
	if _, err := call.parse(flags, idpHelp, 0); err != nil {
		return err
	}
	if *example {
		return writeJSON(call.out, readyPersonas())
	}
	if err := load("--personas", *personas, &config.Personas, readPersonas); err != nil {
		return err
	}

	ip, err := netip.ParseAddr(*address)
	if err != nil {
		return errors.New("--unsafe-listen-address is not an IP address")
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort(*address, strconv.Itoa(*port)))
	if err != nil {
		return fmt.Errorf("port %d is in use or not allowed (%w); choose another with --port", *port, err)
	}
	defer func() { _ = listener.Close() }()
	_, bound, _ := net.SplitHostPort(listener.Addr().String())
	config.URL = "http://" + net.JoinHostPort(*host, bound)
	config.Key, err = idpKey(filepath.Join(*dir, "idp"))
	if err != nil {
		return err
	}
	idp, err := upvstest.NewIdP(config)
	if err != nil {
		return errors.New(strings.NewReplacer("upvstest: ", "", "ServiceMetadataURLs", "--service", "URL is not an origin on loopback, such as http://localhost:8081", "--host is neither localhost nor a name under it").Replace(err.Error()))
	}
	for _, name := range serviceFiles {
		metadata, err := readFile(name)
		if err == nil {
			err = idp.Register(metadata)
		}
		if err != nil {
			return fmt.Errorf("--service: %w", err)
		}
	}

	name := upvstest.Self().Name
	if config.Personas != nil {
		name = config.Personas[0].Name
	}
	_, _ = fmt.Fprintf(call.out, `The test IdP runs at %[1]s

  SAML metadata   %[1]s/saml/metadata
  Token issuer    %[1]s
  Key set         %[1]s/jwks
  A token         curl -d persona=%[2]s -d audience=my-api %[1]s/token

`, config.URL, url.QueryEscape(name))
	if !ip.Unmap().IsLoopback() {
		_, _ = fmt.Fprintf(call.out, "WARNING: it listens on %s, and whoever reaches it can log in as anyone.\n", ip)
	}
	if len(serviceFiles) > 0 {
		_, _ = fmt.Fprintln(call.out, "It has read --service once: restart it when that file changes.")
	}
	if len(serviceFiles)+len(config.ServiceMetadataURLs) == 0 {
		_, _ = fmt.Fprintln(call.out, "No --service is given, so it issues tokens but refuses SAML logins.")
	}
	_, _ = fmt.Fprintln(call.out, "Ctrl+C stops it.")

	server := &http.Server{Handler: idp, ReadHeaderTimeout: 10 * time.Second}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// idpKey loads base.key and base.crt, or makes them.
func idpKey(base string) (tls.Certificate, error) {
	if _, err := os.Stat(base + ".key"); !errors.Is(err, os.ErrNotExist) {
		return websso.LoadKey(base+".key", base+".crt", "")
	}
	pair := upvstest.NewKey()
	files, err := pairFiles(pair, base)
	if err != nil {
		return pair, err
	}
	return pair, writeFiles(files, false)
}
