package main

import (
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"

	gatewayconfig "github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/registration"
	"github.com/upvsauth/upvsauth/internal/common/keyfile"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

const metadataHelp = `--base-url URL --entity-id ID [flags] > sp.xml
   or: upvsauth metadata --config gateway.yaml > sp.xml
   or: upvsauth metadata --config gateway.yaml --compare registered.xml

Prints the metadata to register: the same bytes that the service will serve if
its websso.Config has the same values. It needs certificates only. For PKCS#12,
put the password in ` + passwordVariable + `.

With --compare, it prints instead each difference from the registered metadata that
would break a login or a logout, and exits with 1 if there is one. This works with
--config and with the other flags.

The metadata has no expiry date. It lists one URL for login responses, and
separate ones for logout requests and logout responses, each of which takes the
Redirect and the POST binding. Have NASES register all three.

Ask NASES which common name your certificates must have, and whether they may be
self-signed, as those of "upvsauth keys" are. The registered ones that we have
seen are named "ico-" and the company's number.`

func (call invocation) metadata() error {
	var config websso.Config
	flags := flag.NewFlagSet("metadata", flag.ContinueOnError)
	file := flags.String("config", "", "read everything from the gateway's `file`")
	registered := flags.String("compare", "", "compare with the registered metadata in this `file`")
	flags.StringVar(&config.BaseURL, "base-url", "", "the service's public `URL`")
	flags.StringVar(&config.EntityID, "entity-id", "", "the service's `name` at ÚPVS, usually a URL")
	flags.StringVar(&config.Paths.ACS, "acs-path", "/saml/acs", "the `path` for login responses")
	flags.StringVar(&config.Paths.LogoutRequest, "logout-request-path", "/saml/slo", "the `path` for logout requests")
	flags.StringVar(&config.Paths.LogoutResponse, "logout-response-path", "/saml/slo/response", "the `path` for logout responses")
	// These paths are not in the metadata. They are needed where a path above takes one's default.
	flags.StringVar(&config.Paths.Login, "login-path", "/saml/login", "the `path` that starts a login")
	flags.StringVar(&config.Paths.Logout, "logout-path", "/saml/logout", "the `path` that starts a logout")
	flags.StringVar(&config.Paths.Metadata, "metadata-path", "/saml/metadata", "the `path` that serves the metadata")
	flags.StringVar(&config.Paths.Switch, "switch-path", "", "the `path` that switches to another subject, if not /saml/switch")
	flags.StringVar(&config.Paths.Session, "session-path", "", "the `path` that reports the session, if not /saml/session")
	certificates := []certificateFlag{
		{flags.String("signing", "keys/signing.crt", "the signing certificate's `file`"), &config.SigningKey},
		{flags.String("encryption", "keys/encryption.crt", "the encryption certificate's `file`; \"\" for the signing one"), &config.EncryptionKey},
		{flags.String("rollover-signing", "", "the `file` of a second signing certificate"), &config.RolloverSigningKey},
		{flags.String("rollover-encryption", "", "the `file` of a second encryption certificate"), &config.RolloverEncryptionKey},
	}
	if _, err := call.parse(flags, metadataHelp, 0); err != nil {
		return err
	}
	comparing := isSet(flags, "compare")

	var service registration.Service
	var err error
	if *file != "" {
		if flags.NFlag() > 2 || flags.NFlag() == 2 && !comparing {
			return errors.New("--config takes no other flag but --compare")
		}
		service, err = serviceFromFile(*file)
	} else {
		service, err = serviceFromFlags(&config, certificates)
	}
	if err != nil {
		return err
	}
	if comparing {
		return call.compare(service, *registered)
	}
	_, err = call.out.Write(service.Metadata)
	return err
}

// certificateFlag is a flag that names a certificate's file, and the field that it fills.
type certificateFlag struct {
	file *string
	into *tls.Certificate
}

func serviceFromFile(name string) (registration.Service, error) {
	metadata, err := gatewayconfig.Metadata(name)
	if err != nil {
		return registration.Service{}, err
	}
	public, err := gatewayconfig.PublicURL(name)
	return registration.Service{Metadata: metadata, BaseURL: public, Setting: yamlKeys.Replace}, err
}

func serviceFromFlags(config *websso.Config, certificates []certificateFlag) (registration.Service, error) {
	var errs []error
	if config.BaseURL == "" || config.EntityID == "" {
		errs = append(errs, errors.New("--base-url and --entity-id are required"))
	}
	for _, c := range certificates {
		if *c.file != "" {
			var err error
			*c.into, err = loadCertificate(*c.file)
			errs = append(errs, err)
		}
	}
	if err := errors.Join(errs...); err != nil {
		return registration.Service{}, err
	}
	metadata, err := websso.Metadata(*config)
	if err != nil {
		return registration.Service{}, errors.New(flagNames.Replace(err.Error()))
	}
	return registration.Service{Metadata: metadata, BaseURL: config.BaseURL, Setting: flagNames.Replace}, nil
}

// compare prints how the service differs from the metadata in the file registered.
func (call invocation) compare(service registration.Service, registered string) error {
	r, err := readRegistration("--compare", registered)
	if err != nil {
		return err
	}
	report, err := r.Compare(service)
	if err != nil {
		return err
	}
	for _, difference := range report.Differences {
		_, _ = fmt.Fprintf(call.out, "Difference: %s\n  %s\n\n", difference.Problem, difference.Remedy)
	}
	for _, note := range report.Notes {
		_, _ = fmt.Fprintf(call.out, "Note: %s\n\n", note)
	}
	if len(report.Differences) > 0 {
		_, _ = fmt.Fprintf(call.out, "Differences that would break a login or a logout: %d.\n", len(report.Differences))
		return errFound
	}
	_, err = fmt.Fprintln(call.out, "No difference would break a login or a logout.")
	return err
}

// readRegistration reads the file that a flag names.
func readRegistration(flagName, name string) (*registration.Registration, error) {
	if name == "" {
		return nil, fmt.Errorf("%s needs the name of the registered metadata's file", flagName)
	}
	data, err := readFile(name)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flagName, err)
	}
	r, err := registration.Read(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return r, nil
}

// yamlKeys replaces the library's field names with the keys of gateway.yaml.
var yamlKeys = strings.NewReplacer(
	"BaseURL", "public_url", "EntityID", "saml.entity_id", "Paths.ACS", "saml.paths.acs",
	"Paths.LogoutRequest", "saml.paths.logout_request", "Paths.LogoutResponse", "saml.paths.logout_response",
	"RolloverSigningKey", "saml.rollover_signing", "RolloverEncryptionKey", "saml.rollover_encryption",
	"SigningKey", "saml.signing", "EncryptionKey", "saml.encryption",
)

// flagNames replaces the library's field names in an error with the command's flags.
var flagNames = strings.NewReplacer(
	"websso: ", "", "BaseURL", "--base-url", "EntityID", "--entity-id", "Paths.ACS", "--acs-path",
	"Paths.LogoutRequest", "--logout-request-path", "Paths.LogoutResponse", "--logout-response-path",
	"Paths.Logout", "--logout-path", "Paths.Login", "--login-path", "Paths.Metadata", "--metadata-path",
	"Paths.Switch", "--switch-path", "Paths.Session", "--session-path",
	"RolloverSigningKey", "--rollover-signing", "RolloverEncryptionKey", "--rollover-encryption",
	"SigningKey", "--signing", "EncryptionKey", "--encryption",
)

func loadCertificate(name string) (tls.Certificate, error) {
	var contents keyfile.Contents
	err := contents.AddFile(name, os.Getenv(passwordVariable))
	if errors.Is(err, os.ErrNotExist) {
		return tls.Certificate{}, fmt.Errorf(`%w; "upvsauth keys" makes the certificates`, err)
	} else if err != nil {
		return tls.Certificate{}, err
	}
	pair, err := contents.Own()
	if err != nil {
		return pair, fmt.Errorf("%s: %w", name, err)
	}
	return pair, nil
}
