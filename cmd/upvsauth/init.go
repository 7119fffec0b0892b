package main

import (
	"bytes"
	"cmp"
	"crypto/x509"
	_ "embed"
	"errors"
	"flag"
	"fmt"
	"net"
	"net/url"
	"path/filepath"
	"strconv"
	"strings"
	"text/template"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

const initHelp = `[flags]

Writes what the gateway needs: keys, a commented gateway.yaml, and sp.xml, which is
the metadata to register. It replaces nothing.`

//go:embed gateway.yaml.tmpl
var gatewayTemplate string

func (call invocation) init() error {
	flags := flag.NewFlagSet("init", flag.ContinueOnError)
	dir := flags.String("dir", ".", "the `folder` to write to")
	public := flags.String("public-url", "http://127.0.0.1:8080", "the `URL` at which browsers reach the service")
	upstream := flags.String("upstream", "http://127.0.0.1:3000", "the `URL` at which the gateway reaches the service, or unix:PATH")
	entityID := flags.String("entity-id", "", "the service's `name` at ÚPVS; the default is its public URL")
	name := flags.String("name", "upvsauth", "the certificates' common `name`")
	if _, err := call.parse(flags, initHelp, 0); err != nil {
		return err
	}
	if _, _, err := config.ParseUpstream(*upstream); err != nil {
		return fmt.Errorf("--upstream %w", err)
	}
	sso := websso.Config{BaseURL: *public, EntityID: cmp.Or(*entityID, *public)}
	files, err := gatewayKeys(filepath.Join(*dir, "keys"), *name, &sso)
	if err != nil {
		return err
	}
	metadata, err := websso.Metadata(sso)
	if err != nil {
		return errors.New(strings.ReplaceAll(flagNames.Replace(err.Error()), "--base-url", "--public-url"))
	}

	listen := "127.0.0.1:8080"
	if u, _ := url.Parse(*public); fetch.Loopback(u.Hostname()) && u.Port() != "" { // Metadata has parsed it
		listen = net.JoinHostPort("127.0.0.1", u.Port())
	}
	var text bytes.Buffer
	err = template.Must(template.New("").Parse(gatewayTemplate)).Execute(&text, map[string]string{
		"PublicURL": strconv.Quote(*public), "Listen": listen, "Upstream": strconv.Quote(*upstream), "EntityID": strconv.Quote(sso.EntityID),
	})
	if err != nil {
		return err
	}
	yaml := filepath.Join(*dir, "gateway.yaml")
	files = append([]file{{yaml, text.Bytes(), 0o644}, {filepath.Join(*dir, "sp.xml"), metadata, 0o644}}, files...)
	if err := writeFiles(files, false); err != nil {
		return fmt.Errorf("%w; choose another --dir", err)
	}
	_, err = fmt.Fprintf(call.out, `Wrote %[1]s, sp.xml and keys/. Keep the .key files out of version control.

Start your service at %[2]s. Then, to try it with made-up people:

  upvsauth gateway --config %[1]s --test-idp

and open %[3]s. For ÚPVS, register sp.xml, and save the metadata that you get as
upvs-metadata.xml.
`, yaml, *upstream, *public)
	return err
}

// gatewayKeys generates the signing and encryption pairs, which it sets in sso, and the key that signs
// the service's tokens.
func gatewayKeys(dir, name string, sso *websso.Config) (files []file, err error) {
	now := time.Now()
	for _, use := range []string{"signing", "encryption", "token"} {
		usage := x509.KeyUsageDigitalSignature
		if use == "encryption" {
			usage = x509.KeyUsageKeyEncipherment
		}
		pair, err := dev.GenerateKey(name, 2048, usage, now.Add(-time.Hour), now.AddDate(2, 0, 0))
		if err != nil {
			return nil, err
		}
		keyAndCert, err := pairFiles(pair, filepath.Join(dir, use))
		if err != nil {
			return nil, err
		}
		switch use {
		case "signing":
			sso.SigningKey = pair
		case "encryption":
			sso.EncryptionKey = pair
		default:
			keyAndCert = keyAndCert[:1]
		}
		files = append(files, keyAndCert...)
	}
	return files, nil
}
