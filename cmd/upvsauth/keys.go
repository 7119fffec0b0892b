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

	"github.com/upvsauth/upvsauth/internal/dev/keygen"
)

const keysHelp = `[flags]

Makes two RSA keys with self-signed certificates: signing.key, signing.crt,
encryption.key and encryption.crt. Only you can read the .key files.`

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
		pair, err := keygen.Generate(*name, *bits, usage, now.Add(-time.Hour), now.AddDate(0, 0, *days))
		if err != nil {
			return err
		}
		two, err := pairFiles(pair, filepath.Join(*dir, use))
		if err != nil {
			return err
		}
		files = append(files, two...)
		made = append(made, madePair{use, two[0].name, two[1].name, pair.Leaf.NotAfter, fmt.Sprintf("%x", sha256.Sum256(pair.Leaf.Raw))})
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
	key, cert, err := keygen.PEM(pair)
	return []file{{base + ".key", key, 0o600}, {base + ".crt", cert, 0o644}}, err
}
