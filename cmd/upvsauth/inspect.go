package main

import (
	"crypto/rsa"
	"errors"
	"flag"
	"fmt"
	"os"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/inspect"
	"github.com/upvsauth/upvsauth/internal/common/keyfile"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/token/jose"
)

var inspectHelp = `[flags] [FILE]

Explains a JWT, a SAML login or logout message, an assertion or metadata, from
FILE or standard input: raw, base64, URL-encoded, a whole URL or form body, or
with "Bearer " in front. Of a HAR file it explains each SAML message, in order.
It also reads a DPoP proof, an introspection reply and resource metadata.
It contacts no one. An encrypted key's password goes in ` + passwordVariable + `.

It exits with 1 on a departure from the profile, a refused login or logout, or a
signature that fails. Dates and the audience are shown but not judged, so 0 does
not mean that a service would accept the input.

Copy a message from the browser's network panel, or export the panel as a HAR
file with "Preserve log" on. A HAR file holds passwords and cookies, so pass on
the report, which shows no cookie, header or RelayState. The report holds names,
and a message holds birth numbers, so treat both as personal data.

  upvsauth inspect --metadata upvs.xml --key keys/encryption.key response.txt
  upvsauth inspect --metadata upvs.xml --metadata sp.xml login.har
  upvsauth inspect --jwks jwks.json token.txt
  upvsauth inspect --metadata upvs.xml --key keys/encryption.key --save uat login.har

--save writes each message of a HAR file as XML, and the report, for NASES's
acceptance protocol. A Redirect message also gets the query that its signature
covers, with the RelayState. No cookie, header or password is saved.

A message's signature is checked against the sender's metadata, and its endpoint
against the receiver's. A DPoP proof is checked against the key in its header.

In metadata, text before the first tag is skipped. So is a certificate or an
endpoint that cannot be used, if another can do its job; the report lists them.
Some browsers hide xmlns attributes, so save the file rather than copy its text.

When a service refuses a SAML message, its log names the cause:
` + inspect.RemediesHelp()

func (call invocation) inspect() error {
	flags := flag.NewFlagSet("inspect", flag.ContinueOnError)
	var metadata []string
	flags.Func("metadata", "check against this metadata `file`; give it twice for the IdP's and the service's", func(file string) error {
		metadata = append(metadata, file)
		return nil
	})
	attributes := flags.Bool("attributes", false, "list an assertion's attributes, which are personal data")
	jwks := flags.String("jwks", "", "check a JWT's signature against the key set, public key or certificate `file`")
	key := flags.String("key", "", "decrypt an assertion with the private key `file`")
	save := flags.String("save", "", "write a HAR file's SAML messages and the report to this new `folder`")
	asJSON := flags.Bool("json", false, "print JSON")
	args, err := call.parse(flags, inspectHelp, 1)
	if err != nil {
		return err
	}
	options := inspect.Options{Attributes: *attributes, Now: time.Now()}
	if err := errors.Join(
		loadMetadata(metadata, &options),
		load("--jwks", *jwks, &options.Keys, jose.ParseFixedKeys),
		load("--key", *key, &options.DecryptionKeys, readPrivateKey),
	); err != nil {
		return err
	}

	var input []byte
	if len(args) == 0 || args[0] == "-" {
		input, err = readAll(call.in)
	} else {
		input, err = readFile(args[0])
	}
	if err != nil {
		return err
	}
	report, err := inspect.Inspect(input, options)
	if err != nil {
		return err
	}
	if *save != "" {
		if err := inspect.SaveHAR(*save, report); err != nil {
			return fmt.Errorf("--save: %w", err)
		}
	}
	if *asJSON {
		err = writeJSON(call.out, report)
	} else {
		_, err = fmt.Fprint(call.out, report)
	}
	if err == nil && report.Faulty() {
		return errFound
	}
	return err
}

// load parses the file of a flag, if it is given.
func load[T any](flagName, file string, into *T, parse func([]byte) (T, error)) error {
	if file == "" {
		return nil
	}
	data, err := readFile(file)
	if err == nil {
		*into, err = parse(data)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", flagName, err)
	}
	return nil
}

// loadMetadata loads each file as the IdP's or the service's metadata, according to its content. Of
// two files for the same party, the last wins.
func loadMetadata(files []string, options *inspect.Options) error {
	for _, file := range files {
		side := &options.IdP
		var entity *saml2.Entity
		err := load("--metadata", file, &entity, func(data []byte) (*saml2.Entity, error) {
			if root, err := saml2.ParseMetadata(data); err == nil && len(saml2.Roles(root, saml2.IdP)) == 0 && len(saml2.Roles(root, saml2.SP)) > 0 {
				side = &options.Service
				return saml2.ReadMetadata(data, saml2.SP)
			}
			return saml2.ReadMetadata(data, saml2.IdP)
		})
		if err != nil {
			return err
		}
		*side = entity
	}
	return nil
}

func readPrivateKey(data []byte) ([]*rsa.PrivateKey, error) {
	var contents keyfile.Contents
	if err := contents.Add(data, os.Getenv(passwordVariable)); err != nil {
		return nil, err
	}
	for _, key := range contents.Keys {
		if private, ok := key.(*rsa.PrivateKey); ok {
			return []*rsa.PrivateKey{private}, nil
		}
	}
	return nil, contents.Lacks("it holds no RSA private key")
}
