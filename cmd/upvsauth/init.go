package main

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"embed"
	"errors"
	"flag"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"text/template"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/registration"
	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

const initHelp = `[flags]
   or: upvsauth init --from registered.xml [flags]

Writes what the gateway needs: keys, a commented gateway.yaml, and sp.xml, which is
the metadata to register. It replaces nothing.

With --from, it takes over a registration that you already have. The entity ID and
the URLs come from that metadata, and it makes no SAML keys. It says which keys you
must supply, and prints the same settings for Go. It exits with 1 if it wrote the
files, but a part of the registration cannot be served.`

//go:embed gateway.yaml.tmpl init.txt.tmpl
var initTemplates embed.FS

// setup is what init's templates are filled with.
type setup struct {
	Dir       string
	PublicURL string
	Upstream  string
	EntityID  string
	Listen    string
	Direct    bool // browsers reach Listen at PublicURL, without TLS or a proxy
	Local     bool // the configuration runs with --test-idp as it is

	takeover // zero without --from
}

func (call invocation) init() error {
	var s setup
	flags := flag.NewFlagSet("init", flag.ContinueOnError)
	flags.StringVar(&s.Dir, "dir", ".", "the `folder` to write to")
	flags.StringVar(&s.From, "from", "", "take over the registration in this metadata `file`")
	flags.StringVar(&s.PublicURL, "public-url", "http://127.0.0.1:8080", "the `URL` at which browsers reach the service; with --from, the registered origin unless given")
	flags.StringVar(&s.Upstream, "upstream", "http://127.0.0.1:3000", "the `URL` at which the gateway reaches the service, or unix:PATH")
	flags.StringVar(&s.EntityID, "entity-id", "", "the service's `name` at ÚPVS; the default is its public URL")
	name := flags.String("name", "upvsauth", "the certificates' common `name`")
	if _, err := call.parse(flags, initHelp, 0); err != nil {
		return err
	}
	upstream, _, err := config.ParseUpstream(s.Upstream)
	if err != nil {
		return fmt.Errorf("--upstream %w", err)
	}

	var files []file
	if isSet(flags, "from") {
		files, err = s.takeOver(flags)
	} else {
		files, err = s.startAfresh(*name)
	}
	if err != nil {
		return err
	}
	if err := s.chooseListen(upstream); err != nil {
		return err
	}
	yaml, err := s.render("gateway.yaml.tmpl")
	if err != nil {
		return err
	}
	advice, err := s.render("init.txt.tmpl")
	if err != nil {
		return err
	}
	files = append([]file{{s.File("gateway.yaml"), yaml, 0o644}}, files...)
	if err := writeFiles(files, false); err != nil {
		return fmt.Errorf("%w; choose another --dir", err)
	}
	if _, err := call.out.Write(advice); err != nil {
		return err
	}
	if len(s.Differences) > 0 {
		return errFound
	}
	return nil
}

// startAfresh returns new keys, and the metadata to register for them.
func (s *setup) startAfresh(name string) ([]file, error) {
	s.EntityID = cmp.Or(s.EntityID, s.PublicURL)
	sso := websso.Config{BaseURL: s.PublicURL, EntityID: s.EntityID}
	files, err := gatewayKeys(s.File("keys"), name, &sso, "signing", "encryption", "token")
	if err != nil {
		return nil, err
	}
	metadata, err := websso.Metadata(sso)
	if err != nil {
		return nil, errors.New(strings.ReplaceAll(flagNames.Replace(err.Error()), "--base-url", "--public-url"))
	}
	return append([]file{{s.File("sp.xml"), metadata, 0o644}}, files...), nil
}

// chooseListen makes the gateway listen at the public URL if that is plain HTTP on loopback. Any
// other URL needs TLS, and the gateway then listens where a proxy can reach it.
func (s *setup) chooseListen(upstream *url.URL) error {
	public, err := fetch.SecureURL(s.PublicURL)
	if err != nil {
		return fmt.Errorf("--public-url %w", err)
	}
	s.Direct = public.Scheme == "http"
	s.Local = s.Direct && fetch.Loopback(upstream.Hostname())
	if !s.Direct {
		s.Listen = "127.0.0.1:8080"
		if isAt(upstream, s.Listen) {
			s.Listen = "127.0.0.1:8088"
		}
		return nil
	}
	host := "127.0.0.1"
	if address, err := netip.ParseAddr(public.Hostname()); err == nil {
		host = address.String()
	}
	s.Listen = net.JoinHostPort(host, cmp.Or(public.Port(), "80"))
	if isAt(upstream, s.Listen) {
		return fmt.Errorf("the gateway must listen on %s, so your service needs another port; name it in --upstream", s.Listen)
	}
	return nil
}

// isAt reports whether u leads to the listener at a loopback address.
func isAt(u *url.URL, address string) bool {
	return strings.Replace(u.Host, "localhost:", "127.0.0.1:", 1) == address
}

// File returns the path of a file in the folder that init writes to.
func (s *setup) File(name string) string { return filepath.Join(s.Dir, name) }

func (s *setup) render(name string) ([]byte, error) {
	functions := template.FuncMap{"yaml": config.Quote, "shell": shellQuote, "describe": registration.Describe}
	var text bytes.Buffer
	err := template.Must(template.New(name).Funcs(functions).ParseFS(initTemplates, name)).Execute(&text, s)
	return text.Bytes(), err
}

var plainWord = regexp.MustCompile(`^[\w./:-]+$`)

// shellQuote returns text as one word of a POSIX shell.
func shellQuote(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

// isSet reports whether the command line has the flag, even with an empty value.
func isSet(flags *flag.FlagSet, name string) (set bool) {
	flags.Visit(func(f *flag.Flag) { set = set || f.Name == name })
	return set
}

// gatewayKeys generates a key for each use. It sets the "signing" and "encryption" pairs in sso. The
// "token" key signs the service's tokens, and has no certificate.
func gatewayKeys(dir, name string, sso *websso.Config, uses ...string) (files []file, err error) {
	now := time.Now()
	for _, use := range uses {
		usage := x509.KeyUsageDigitalSignature
		if use == "encryption" {
			usage = x509.KeyUsageKeyEncipherment
		}
		pair, err := dev.GenerateKey(name, 2048, usage, now.Add(-time.Hour), now.AddDate(0, 0, defaultKeyDays))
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
