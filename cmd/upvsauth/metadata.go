package main

import (
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"

	gatewayconfig "github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/internal/common/keyfile"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

const metadataHelp = `--base-url URL --entity-id ID [flags] > sp.xml
   or: upvsauth metadata --config gateway.yaml > sp.xml

Prints the metadata to register: the same bytes that the service will serve if
its websso.Config has the same values. It needs certificates only. For PKCS#12,
put the password in ` + passwordVariable + `.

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
	flags.StringVar(&config.BaseURL, "base-url", "", "the service's public `URL`")
	flags.StringVar(&config.EntityID, "entity-id", "", "the service's `name` at ÚPVS, usually a URL")
	flags.StringVar(&config.Paths.ACS, "acs-path", "/saml/acs", "the `path` for login responses")
	flags.StringVar(&config.Paths.LogoutRequest, "logout-request-path", "/saml/slo", "the `path` for logout requests")
	flags.StringVar(&config.Paths.LogoutResponse, "logout-response-path", "/saml/slo/response", "the `path` for logout responses")
	certificates := []struct {
		file *string
		into *tls.Certificate
	}{
		{flags.String("signing", "keys/signing.crt", "the signing certificate's `file`"), &config.SigningKey},
		{flags.String("encryption", "keys/encryption.crt", "the encryption certificate's `file`; \"\" for the signing one"), &config.EncryptionKey},
		{flags.String("rollover-signing", "", "the `file` of a second signing certificate"), &config.RolloverSigningKey},
		{flags.String("rollover-encryption", "", "the `file` of a second encryption certificate"), &config.RolloverEncryptionKey},
	}
	if _, err := call.parse(flags, metadataHelp, 0); err != nil {
		return err
	}
	if *file != "" {
		if flags.NFlag() > 1 {
			return errors.New("--config takes no other flag")
		}
		metadata, err := gatewayconfig.Metadata(*file)
		if err == nil {
			_, err = call.out.Write(metadata)
		}
		return err
	}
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
		return err
	}
	metadata, err := websso.Metadata(config)
	if err != nil {
		return errors.New(flagNames.Replace(err.Error()))
	}
	_, err = call.out.Write(metadata)
	return err
}

// flagNames replaces the library's field names in an error with the command's flags.
var flagNames = strings.NewReplacer(
	"websso: ", "", "BaseURL", "--base-url", "EntityID", "--entity-id", "Paths.ACS", "--acs-path",
	"Paths.LogoutRequest", "--logout-request-path", "Paths.LogoutResponse", "--logout-response-path",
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
