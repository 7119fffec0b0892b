// Package keyfile reads private keys and certificates in the forms in which
// people keep them, and makes new pairs.
package keyfile

import (
	"bytes"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"

	"github.com/youmark/pkcs8"
	"software.sslmate.com/src/go-pkcs12"

	"github.com/upvsauth/upvsauth/internal/textfile"
)

// Contents is what one or more files hold.
type Contents struct {
	Keys         []crypto.Signer
	Certificates []*x509.Certificate
}

var (
	errPassword = errors.New("it is encrypted, and the password is missing or wrong")

	// encoding/pem gives up on indented, re-wrapped or one-line blocks.
	pemBlock  = regexp.MustCompile(`(?s)-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END [A-Z0-9 ]+-----`)
	pemCipher = regexp.MustCompile(`(?s)^.*DEK-Info: *([\w-]+,[0-9A-Fa-f]+)`)
)

// AddFile is Add on a file. Its errors name the file.
func (c *Contents) AddFile(name, password string) error {
	// A key that was passed in place of its file's name must not be echoed.
	if strings.Contains(name, "-----BEGIN") || len(name) > 1024 {
		return errors.New("a file's name is needed, not its content")
	}
	data, err := os.ReadFile(name) //nolint:gosec // the operator names the file
	if err != nil {
		return err
	}
	if err := c.Add(data, password); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// Add reads PEM, DER or bare base64 with PKCS#1, PKCS#8, PKCS#12 or X.509 inside.
func (c *Contents) Add(data []byte, password string) error {
	if isDER(data) {
		return c.addDER(data, password)
	}
	text, _ := textfile.Decode(data)
	if len(text) == 0 {
		return errors.New("it is empty")
	}
	// A value from JSON or an environment variable may spell out its line breaks.
	unescaped := strings.NewReplacer(`\r`, "\n", `\n`, "\n").Replace(string(text))
	blocks := pemBlock.FindAllStringSubmatch(unescaped, -1)
	if len(blocks) != bytes.Count(text, []byte("-----BEGIN")) {
		return errors.New("a PEM block is cut short: it has no END line")
	}
	if len(blocks) == 0 {
		der, err := textfile.Base64(unescaped)
		if err != nil || !isDER(der) {
			return errors.New("it is not a whole PEM, DER or PKCS#12 file")
		}
		return c.addDER(der, password)
	}
	for _, block := range blocks {
		if err := c.addPEM(block[1], block[2], password); err != nil {
			return fmt.Errorf("its %s block: %w", block[1], err)
		}
	}
	return nil
}

// isDER also takes the indefinite length of BER, which some PKCS#12 files use.
func isDER(data []byte) bool {
	var value asn1.RawValue
	rest, err := asn1.Unmarshal(data, &value)
	return err == nil && len(bytes.TrimSpace(rest)) == 0 && value.Tag == asn1.TagSequence || bytes.HasPrefix(data, []byte{0x30, 0x80})
}

func (c *Contents) addPEM(label, body, password string) error {
	if label != "CERTIFICATE" && !strings.HasSuffix(label, "PRIVATE KEY") {
		return nil // a request, a public key or parameters
	}
	cipher := pemCipher.FindStringSubmatch(body)
	if cipher != nil {
		body = body[len(cipher[0]):]
	}
	der, err := textfile.Base64(body)
	if err != nil {
		return errors.New("it is not base64")
	}
	if cipher != nil {
		block := &pem.Block{Headers: map[string]string{"DEK-Info": cipher[1]}, Bytes: der}
		der, err = x509.DecryptPEMBlock(block, []byte(password)) //nolint:staticcheck // OpenSSL's old format is still about
		if err != nil || !isDER(der) {
			return errPassword
		}
	}
	return c.addDER(der, password)
}

func (c *Contents) addDER(der []byte, password string) error {
	var outer struct{ First asn1.RawValue }
	if rest, err := asn1.Unmarshal(der, &outer); err == nil {
		der = der[:len(der)-len(rest)] // an editor may have added a line break
	}
	if cert, err := x509.ParseCertificate(der); err == nil {
		c.Certificates = append(c.Certificates, cert)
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
	var encrypted struct {
		Algorithm struct{ ID asn1.ObjectIdentifier }
		Data      []byte
	}
	if _, err := asn1.Unmarshal(der, &encrypted); err == nil {
		return c.addEncryptedPKCS8(der, password)
	}
	return c.addPKCS12(der, password)
}

func (c *Contents) addEncryptedPKCS8(der []byte, password string) (err error) {
	damaged := fmt.Errorf("%w, or the file is damaged or not PBES2", errPassword)
	defer func() {
		if recover() != nil { // the library panics on a bad IV or block length
			err = damaged
		}
	}()
	key, err := pkcs8.ParsePKCS8PrivateKey(der, []byte(password))
	if err != nil {
		return damaged
	}
	return c.addKey(key)
}

func (c *Contents) addPKCS12(der []byte, password string) error {
	key, cert, chain, err := pkcs12.DecodeChain(der, password)
	if errors.Is(err, pkcs12.ErrIncorrectPassword) {
		return errPassword
	}
	if unsupported, ok := errors.AsType[pkcs12.NotImplementedError](err); ok {
		return unsupported
	}
	if err != nil {
		return errors.New("it is not a certificate, nor a PKCS#1, PKCS#8 or DER-encoded PKCS#12 key")
	}
	c.Certificates = append(append(c.Certificates, cert), chain...)
	return c.addKey(key)
}

func (c *Contents) addKey(key crypto.PrivateKey) error {
	signer, ok := key.(crypto.Signer)
	if !ok {
		return errors.New("its key cannot sign")
	}
	c.Keys = append(c.Keys, signer)
	return nil
}

// Pair returns the one key with its certificate, wherever in a chain that is.
func (c *Contents) Pair() (tls.Certificate, error) {
	if len(c.Keys) != 1 {
		return tls.Certificate{}, fmt.Errorf("there are %d private keys, and exactly one is needed", len(c.Keys))
	}
	if len(c.Certificates) == 0 {
		return tls.Certificate{}, errors.New("there is no certificate")
	}
	for _, cert := range c.Certificates {
		if Matches(c.Keys[0], cert) {
			return tls.Certificate{Certificate: [][]byte{cert.Raw}, PrivateKey: c.Keys[0], Leaf: cert}, nil
		}
	}
	return tls.Certificate{}, errors.New("the private key does not match the certificate")
}

// Matches reports whether cert is for key.
func Matches(key crypto.Signer, cert *x509.Certificate) bool {
	public, ok := key.Public().(interface{ Equal(crypto.PublicKey) bool })
	return ok && public.Equal(cert.PublicKey)
}
