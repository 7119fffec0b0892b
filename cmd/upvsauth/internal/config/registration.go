package config

import (
	"bytes"
	"fmt"
)

// PublicURL returns a file's public_url. Like [Metadata], it does not need the rest to be valid.
func PublicURL(name string) (string, error) {
	root, err := open(name)
	if err != nil {
		return "", err
	}
	public := root.peek().get("public_url").required().text()
	return public, root.doc.err()
}

// CheckCertificates fails if the gateway would use another certificate than [Metadata] lists. That
// happens when a key's file holds a certificate of its own. A key that cannot be read is no fault
// here, because metadata needs no private key.
func CheckCertificates(name string) error {
	root, err := open(name)
	if err != nil {
		return err
	}
	saml := root.peek().get("saml").peek()
	for _, key := range []string{"signing", "encryption", "rollover_signing", "rollover_encryption"} {
		v := saml.get(key)
		listed := v.certificate().Certificate
		used := v.pair().Certificate
		if len(listed) > 0 && len(used) > 0 && !bytes.Equal(listed[0], used[0]) {
			return fmt.Errorf("%s:%d: %s names a certificate, but the gateway would use another one, which is in the key's file; "+
				"remove certificate, or give a file with the key alone", name, v.line, v.path)
		}
	}
	return nil
}
