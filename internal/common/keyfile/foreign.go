package keyfile

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"strings"
)

// Advice on converting a file to a format that we read.
const (
	convertKey = `; convert it with "openssl pkey -in FILE -aes256 -out new.key"`
	takeAlias  = `take one out with "keytool -importkeystore -srckeystore FILE -srcalias ALIAS -destkeystore new.p12 -deststoretype PKCS12"`
)

var (
	errOpenSSH   = errors.New(`it is an OpenSSH key; convert a copy with "ssh-keygen -p -m PKCS8 -f FILE"`)
	errRequest   = errors.New("a request for a certificate (CSR) is not the certificate that answers it")
	errPublicKey = errors.New("a bare public key is neither a private key nor a certificate")
)

// unsupportedFormat returns an error if data begins like a format that we recognise but do not
// read.
func unsupportedFormat(data []byte) error {
	begins := func(magic string) bool { return strings.HasPrefix(string(data), magic) }
	switch {
	case begins("\xFE\xED\xFE\xED"):
		return errors.New("it is a Java key store (JKS); " + takeAlias)
	case begins("\xCE\xCE\xCE\xCE"):
		return errors.New("it is a Java key store (JCEKS); " + takeAlias)
	case begins("\x1E\xF1\xB5\xB0"):
		return errors.New(`it is a Microsoft PVK key; convert it with "openssl rsa -inform PVK -in FILE -aes256 -out new.key"`)
	case begins("PuTTY-User-Key-File"):
		return errors.New(`it is a PuTTY key; convert it with "puttygen FILE -O private-openssh -o new.key"`)
	case begins("PK\x03\x04"):
		return errors.New("it is a ZIP archive; unpack it first")
	}
	return nil
}

// describeUnusable returns an error that says what der is, when it is neither a key nor a
// certificate that we can read.
func describeUnusable(der []byte, certErr error) error {
	if _, err := x509.ParseCertificateRequest(der); err == nil {
		return errRequest
	}
	if _, err := x509.ParsePKIXPublicKey(der); err == nil {
		return errPublicKey
	}
	var signed struct {
		Content   asn1.RawValue
		Algorithm pkix.AlgorithmIdentifier
		Signature asn1.BitString
	}
	if fits(der, &signed) {
		return fmt.Errorf("it is a certificate that must be issued again, because Go refuses it: %w", certErr)
	}
	return errors.New("it is damaged, or neither a certificate nor a PKCS#1, PKCS#8 or PKCS#12 key")
}
