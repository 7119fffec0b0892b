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

New keys take the name and the size of the old ones, unless you give --name or
--bits. The old ones are signing.crt and encryption.crt in --dir, in the folder
above it, or in keys/, or those that "upvsauth init --from" has saved there.
Name other files with --old-signing and --old-encryption.

To change your keys without a failed login, finish each step on every instance
before you begin the next. docs/runbooks/own-keys.md has the settings.

  1. Run "upvsauth keys --dir keys/next".
  2. Deploy the new pairs as RolloverSigningKey and RolloverEncryptionKey. In
     gateway.yaml they are saml.rollover_signing and saml.rollover_encryption.
  3. Register metadata with the old and the new certificates, and wait until
     ÚPVS has loaded it.
  4. Swap the pairs: the new ones become SigningKey and EncryptionKey, and the
     old ones the rollover keys. If one old key had both uses, name it as both
     rollover keys.
  5. Register metadata with only the new certificates, but keep running with
     all the keys. Wait until ÚPVS has loaded it, and five minutes more.
  6. Copy keys/next/* into keys/, and deploy those without rollover keys. Then
     delete keys/next.`

type madePair struct {
	Use         string    `json:"use"`
	Key         string    `json:"key"`
	Certificate string    `json:"certificate"`
	Name        string    `json:"name"`
	Expires     time.Time `json:"expires"`
	SHA256      string    `json:"sha256"`
}

// defaultKeyDays is the life of a new certificate, unless --days gives another.
const defaultKeyDays = 730

func (call invocation) keys() error {
	flags := flag.NewFlagSet("keys", flag.ContinueOnError)
	dir := flags.String("dir", "keys", "the `folder` to write to")
	name := flags.String("name", "upvsauth", "the certificates' common `name`")
	days := flags.Int("days", defaultKeyDays, "the certificates' life, in `days`")
	bits := flags.Int("bits", 2048, "the keys' `size`: 2048, 3072 or 4096")
	oldSigning := flags.String("old-signing", "", "the `file` of the signing certificate that the new one follows")
	oldEncryption := flags.String("old-encryption", "", "the `file` of the old encryption certificate, if it has another name")
	force := flags.Bool("force", false, "replace files that exist")
	asJSON := flags.Bool("json", false, "print JSON")
	if _, err := call.parse(flags, keysHelp, 0); err != nil {
		return err
	}
	if *days < 1 || *days > 36500 || *bits != 2048 && *bits != 3072 && *bits != 4096 || *name == "" {
		return errors.New("--days must be 1 to 36500, --bits 2048, 3072 or 4096, and --name not empty")
	}

	given := map[string]bool{}
	flags.Visit(func(f *flag.Flag) { given[f.Name] = true })
	old, err := oldCertificates(*dir, *oldSigning, *oldEncryption)
	if err != nil {
		return err
	}

	var files []file
	var made []madePair
	now := time.Now()
	for i, use := range []string{"signing", "encryption"} {
		usage := [...]x509.KeyUsage{x509.KeyUsageDigitalSignature, x509.KeyUsageKeyEncipherment}[i]
		size := *bits
		if old[use] != nil && !given["bits"] {
			size = max(size, rsaBits(old[use]))
		}
		pair, err := dev.GenerateKey(*name, size, usage, now.Add(-time.Hour), now.AddDate(0, 0, *days))
		if err == nil && old[use] != nil && !given["name"] {
			pair, err = withNameOf(old[use], pair)
		}
		if err != nil {
			return err
		}
		keyAndCert, err := pairFiles(pair, filepath.Join(*dir, use))
		if err != nil {
			return err
		}
		files = append(files, keyAndCert...)
		made = append(made, madePair{
			Use: use, Key: keyAndCert[0].name, Certificate: keyAndCert[1].name, Name: pair.Leaf.Subject.CommonName,
			Expires: pair.Leaf.NotAfter, SHA256: fmt.Sprintf("%x", sha256.Sum256(pair.Leaf.Raw)),
		})
	}
	if err := writeFiles(files, *force); err != nil {
		return fmt.Errorf("%w; choose another --dir, or replace the keys with --force", err)
	}

	if *asJSON {
		return writeJSON(call.out, made)
	}
	for _, pair := range made {
		_, _ = fmt.Fprintf(call.out, "Wrote %s and %s, named %q and valid until %s.\n", pair.Key, pair.Certificate, pair.Name, pair.Expires.Format(time.DateOnly))
	}
	next := `Next, write the metadata for these keys ("upvsauth metadata --help") and register it.`
	if old["signing"] != nil {
		next = `If the old keys are registered, do not register these yet: that would stop every login.
Deploy them as rollover keys first. "upvsauth help keys" has the steps.`
	}
	_, err = fmt.Fprintln(call.out, "Keep the .key files out of version control.\n"+next)
	return err
}

// pairFiles returns base.key and base.crt.
func pairFiles(pair tls.Certificate, base string) ([]file, error) {
	key, cert, err := dev.EncodePEM(pair)
	return []file{{base + ".key", key, 0o600}, {base + ".crt", cert, 0o644}}, err
}
