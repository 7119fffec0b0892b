package main

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"flag"
	"fmt"
	"path/filepath"
	"time"

	"github.com/upvsauth/upvsauth/internal/dev"
)

const keysHelp = `[flags]

Makes two RSA keys with self-signed certificates: signing.key, signing.crt,
encryption.key and encryption.crt. Only you can read the .key files.

Keys that you already have work too, in the library and in the tool: RSA of 2048
bits or more, as PKCS#1, PKCS#8 or PKCS#12, with or without a password, which
the tool reads from ` + passwordVariable + `. A certificate may come in a chain or in
PKCS#7 (.p7b). Each may be PEM, DER, or a whole file in base64. For a file that
does not load, such as a JKS, the error gives the command that converts it.

To change your keys without a failed login:

  1. Make new pairs with --dir keys/next, and deploy them as RolloverSigningKey
     and RolloverEncryptionKey. Both are now published, and either encryption
     key decrypts.
  2. Register the new metadata (--rollover-signing, --rollover-encryption).
  3. Once NASES has loaded it, swap: the new pairs become SigningKey and
     EncryptionKey, and the old ones the rollover keys.
  4. Register metadata without the old pairs, and then remove them.`

type madePair struct {
	Use         string    `json:"use"`
	Key         string    `json:"key"`
	Certificate string    `json:"certificate"`
	Expires     time.Time `json:"expires"`
	SHA256      string    `json:"sha256"`
}

func (call invocation) keys() error {
	flags := flag.NewFlagSet("keys", flag.ContinueOnError)
	dir := flags.String("dir", "keys", "the `folder` to write to")
	name := flags.String("name", "upvsauth", "the certificates' common `name`")
	days := flags.Int("days", 730, "the certificates' life, in `days`")
	bits := flags.Int("bits", 2048, "the keys' `size`: 2048, 3072 or 4096")
	force := flags.Bool("force", false, "replace files that exist")
	asJSON := flags.Bool("json", false, "print JSON")
	if _, err := call.parse(flags, keysHelp, 0); err != nil {
		return err
	}
	if *days < 1 || *days > 36500 || *bits != 2048 && *bits != 3072 && *bits != 4096 || *name == "" {
		return errors.New("--days must be 1 to 36500, --bits 2048, 3072 or 4096, and --name not empty")
	}

	var files []file
	var made []madePair
	now := time.Now()
	for i, use := range []string{"signing", "encryption"} {
		usage := [...]x509.KeyUsage{x509.KeyUsageDigitalSignature, x509.KeyUsageKeyEncipherment}[i]
		pair, err := dev.GenerateKey(*name, *bits, usage, now.Add(-time.Hour), now.AddDate(0, 0, *days))
		if err != nil {
			return err
		}
		keyAndCert, err := pairFiles(pair, filepath.Join(*dir, use))
		if err != nil {
			return err
		}
		files = append(files, keyAndCert...)
		made = append(made, madePair{use, keyAndCert[0].name, keyAndCert[1].name, pair.Leaf.NotAfter, fmt.Sprintf("%x", sha256.Sum256(pair.Leaf.Raw))})
	}
	if err := writeFiles(files, *force); err != nil {
		return fmt.Errorf("%w; choose another --dir, or replace the keys with --force", err)
	}

	if *asJSON {
		return writeJSON(call.out, made)
	}
	for _, pair := range made {
		_, _ = fmt.Fprintf(call.out, "Wrote %s and %s, valid until %s.\n", pair.Key, pair.Certificate, pair.Expires.Format(time.DateOnly))
	}
	_, err := fmt.Fprintln(call.out, `Keep the .key files out of version control. Next, write the metadata for these keys
("upvsauth metadata --help") and register it.`)
	return err
}

// pairFiles returns base.key and base.crt.
func pairFiles(pair tls.Certificate, base string) ([]file, error) {
	key, cert, err := dev.EncodePEM(pair)
	return []file{{base + ".key", key, 0o600}, {base + ".crt", cert, 0o644}}, err
}
