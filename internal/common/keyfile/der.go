package keyfile

import (
	"bytes"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"strings"

	"github.com/youmark/pkcs8"
	"software.sslmate.com/src/go-pkcs12"
)

var (
	oidSignedData = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 7, 2}
	oidRSAPSS     = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 1, 10}

	// How PKCS#12 and PKCS#7 begin in BER: with an indefinite length.
	berPKCS12 = []byte{0x30, 0x80, asn1.TagInteger}
	berPKCS7  = []byte{0x30, 0x80, asn1.TagOID}
)

// fits reports whether der is a sequence that begins with the fields of shape.
func fits[T any](der []byte, shape *T) bool {
	_, err := asn1.Unmarshal(der, shape)
	return err == nil
}

// isPKCS12 reports whether data begins with a whole PKCS#12 file. Any bytes may follow, since OpenSSL
// and keytool ignore them too.
func isPKCS12(data []byte) bool {
	var pfx struct {
		Version int
		Content struct{ Type asn1.ObjectIdentifier }
	}
	return fits(data, &pfx) && pfx.Version == 3
}

// addDER tells the formats apart by their shape, so that an error names the right one.
func (c *Contents) addDER(der []byte, password string) error {
	var outer asn1.RawValue
	if fits(der, &outer) {
		der = outer.FullBytes // an editor may have added a line break, or OpenSSL its trust settings
	}
	cert, certErr := x509.ParseCertificate(der)
	if certErr == nil {
		c.addCertificates(cert)
		return nil
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return c.addKey(key)
	}
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		return c.addKey(key)
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return c.addKey(key)
	}
	var (
		encrypted struct {
			Algorithm pkix.AlgorithmIdentifier
			Data      []byte
		}
		versioned struct { // PKCS#8
			Version int
			Content struct{ ID asn1.ObjectIdentifier }
		}
		message struct{ Type asn1.ObjectIdentifier }
	)
	isVersioned := fits(der, &versioned)
	switch {
	case fits(der, &encrypted):
		return c.addEncryptedPKCS8(der, encrypted.Algorithm, password)
	case isPKCS12(der), bytes.HasPrefix(der, berPKCS12):
		return c.addPKCS12(der, password)
	case isVersioned && versioned.Content.ID.Equal(oidRSAPSS):
		return errors.New(`it is an RSA-PSS key, and SAML needs plain RSA: make one with "upvsauth keys"`)
	case isVersioned:
		return errors.New("it is a PKCS#8 key that is damaged, or not RSA")
	case fits(der, &message) && message.Type.Equal(oidSignedData), bytes.HasPrefix(der, berPKCS7):
		return c.addPKCS7(der)
	}
	return describeUnusable(der, certErr)
}

func (c *Contents) addEncryptedPKCS8(der []byte, scheme pkix.AlgorithmIdentifier, password string) (err error) {
	damaged := fmt.Errorf("%w, or the file is damaged", errPassword)
	defer func() {
		if recover() != nil { // the library panics on a bad IV or block length
			err = damaged
		}
	}()
	key, err := pkcs8.ParsePKCS8PrivateKey(der, []byte(password))
	switch {
	case err == nil:
		return c.addKey(key)
	case password == "":
		return errPassword
	case strings.Contains(err.Error(), "supported"):
		return errors.New("it is PKCS#8 under an encryption that cannot be read, such as PBES1, or PBKDF2 with SHA-512" + convertKey)
	case statesKeyLength(scheme):
		return errors.New("it is PKCS#8 whose PBKDF2 parameters state a key length, which cannot be read" + convertKey)
	}
	return damaged
}

// statesKeyLength reports whether the PBKDF2 parameters include a key length, as Java writes them.
// Package pkcs8 then overlooks the hash that follows, and reports a wrong password.
func statesKeyLength(scheme pkix.AlgorithmIdentifier) bool {
	var pbes2 struct {
		KDF struct {
			ID     asn1.ObjectIdentifier
			Params struct {
				Salt                  []byte
				Iterations, KeyLength int
				Hash                  pkix.AlgorithmIdentifier
			}
		}
	}
	return fits(scheme.Parameters.FullBytes, &pbes2)
}

func (c *Contents) addPKCS12(der []byte, password string) error {
	key, cert, chain, err := pkcs12.DecodeChain(der, password)
	switch {
	case err == nil:
		c.addCertificates(append([]*x509.Certificate{cert}, chain...)...)
		return c.addKey(key)
	case errors.Is(err, pkcs12.ErrIncorrectPassword):
		return errPassword
	case strings.Contains(err.Error(), "exactly one key bag"):
		return errors.New("it is PKCS#12 with several keys; " + takeAlias)
	}
	return fmt.Errorf(`it is PKCS#12 that cannot be read as a key with its certificate (%s); `+
		`convert it with "openssl pkcs12 -legacy -in FILE -out new.pem"`, strings.TrimPrefix(err.Error(), "pkcs12: "))
}

// addPKCS7 reads the certificates of a .p7b file (RFC 2315, 9.1).
func (c *Contents) addPKCS7(der []byte) error {
	var message struct {
		Type asn1.ObjectIdentifier
		Data struct {
			Version          int
			Digests, Content asn1.RawValue
			Certificates     asn1.RawValue `asn1:"tag:0"`
		} `asn1:"explicit,tag:0"`
	}
	if fits(der, &message) {
		if certs, err := x509.ParseCertificates(message.Data.Certificates.Bytes); err == nil && len(certs) > 0 {
			c.addCertificates(certs...)
			return nil
		}
	}
	return errors.New(`it is PKCS#7 without certificates that can be read; ` +
		`convert it with "openssl pkcs7 -print_certs -in FILE -out new.crt", adding "-inform DER" if it is binary`)
}
