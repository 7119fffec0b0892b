// Package keyfile reads private keys and certificates in the forms in which people keep them.
package keyfile

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/upvsauth/upvsauth/internal/common/certchain"
	"github.com/upvsauth/upvsauth/internal/common/textfile"
)

// Contents is what one or more files hold.
type Contents struct {
	Keys         []crypto.Signer
	Certificates []*x509.Certificate

	named   []*x509.Certificate // those of Certificates that came from AddNamed
	skipped []string            // why other blocks were skipped, for the error if something is missing
}

var (
	errPassword = errors.New("it is encrypted, and the password is missing or wrong")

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

// Add reads PEM or DER, bare or in base64, with PKCS#1, PKCS#7, PKCS#8, PKCS#12
// or X.509 inside.
func (c *Contents) Add(data []byte, password string) error {
	if err := unsupportedFormat(data); err != nil {
		return err
	}
	if isDER(data) || isPKCS12(data) {
		return c.addDER(data, password)
	}
	text, _ := textfile.Decode(data)
	if len(text) == 0 {
		return errors.New("it is empty")
	}
	blocks, inner, err := textfile.PEM(text)
	switch {
	case err != nil:
		return err
	case inner != nil: // the recursion ends, because decoding shortens the data
		return c.Add(inner, password)
	case len(blocks) == 0:
		return cmp.Or(unsupportedFormat(text), errors.New("it is not a whole PEM, DER or PKCS#12 file"))
	}
	for _, block := range blocks {
		if err := c.addPEM(block.Label, block.Body, password); err != nil {
			return fmt.Errorf("its %s block: %w", block.Label, err)
		}
	}
	return nil
}

// AddNamed adds the contents of the file that the user has named as the certificate, to those of the
// key's file. Its certificates come first, and replace older ones for the same key.
func (c *Contents) AddNamed(named Contents) {
	older := slices.DeleteFunc(c.Certificates, func(old *x509.Certificate) bool {
		return slices.ContainsFunc(named.Certificates, func(cert *x509.Certificate) bool { return certchain.SameKey(cert, old) })
	})
	c.Certificates = slices.Concat(named.Certificates, older)
	c.named = named.Certificates
	c.skipped = append(c.skipped, named.skipped...)
	for _, key := range named.Keys {
		_ = c.addKey(key) // cannot fail: it is a signer
	}
}

// padding is what an editor or a copy may leave after the end of a binary file.
const padding = "\x00\t\n\v\f\r\x1a "

// isDER also takes the indefinite length of BER, which some PKCS#12 files use.
func isDER(data []byte) bool {
	var value asn1.RawValue
	rest, err := asn1.Unmarshal(data, &value)
	return err == nil && len(bytes.Trim(rest, padding)) == 0 && value.Tag == asn1.TagSequence || bytes.HasPrefix(data, []byte{0x30, 0x80})
}

func (c *Contents) addPEM(label, body, password string) error {
	switch {
	case label == "OPENSSH PRIVATE KEY":
		return errOpenSSH
	case label == "CERTIFICATE", strings.HasSuffix(label, "PRIVATE KEY"):
		return c.addBlock(body, password)
	case slices.Contains([]string{"PKCS7", "CMS", "PKCS12", "TRUSTED CERTIFICATE", "X509 CERTIFICATE"}, label):
		// The rest of the file may be enough without this block.
		if err := c.addBlock(body, password); err != nil {
			c.skipped = append(c.skipped, fmt.Sprintf("the %s block cannot be used: %v", label, err))
		}
	case strings.HasSuffix(label, "CERTIFICATE REQUEST"):
		c.skipped = append(c.skipped, errRequest.Error())
	case strings.HasSuffix(label, "PUBLIC KEY"):
		c.skipped = append(c.skipped, errPublicKey.Error())
	}
	return nil
}

func (c *Contents) addBlock(body, password string) error {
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
		if err != nil && strings.Contains(err.Error(), "unknown encryption mode") {
			return errors.New("it is PKCS#1 under a cipher other than AES-CBC or DES" + convertKey)
		}
		if err != nil || !isDER(der) {
			return errPassword
		}
	}
	return c.addDER(der, password)
}

func (c *Contents) addKey(key crypto.PrivateKey) error {
	signer, ok := key.(crypto.Signer)
	if !ok {
		return errors.New("its key cannot sign")
	}
	// The key's file and the certificate's may both hold it.
	if !slices.ContainsFunc(c.Keys, func(known crypto.Signer) bool { return hasPublic(known, signer.Public()) }) {
		c.Keys = append(c.Keys, signer)
	}
	return nil
}

func (c *Contents) addCertificates(certs ...*x509.Certificate) {
	for _, cert := range certs {
		if !slices.ContainsFunc(c.Certificates, cert.Equal) {
			c.Certificates = append(c.Certificates, cert)
		}
	}
}

// Lacks returns an error that says what is missing, and what was there instead.
func (c *Contents) Lacks(format string, args ...any) error {
	return errors.New(strings.Join(append([]string{fmt.Sprintf(format, args...)}, c.skipped...), "; "))
}

// Pair returns the one key with its certificate, wherever in a chain that is. A named certificate
// for another key is an error, unless it is an authority's.
func (c *Contents) Pair() (tls.Certificate, error) {
	if len(c.Keys) != 1 {
		return tls.Certificate{}, c.Lacks("there are %d private keys, and exactly one is needed", len(c.Keys))
	}
	if len(c.Certificates) == 0 {
		return tls.Certificate{}, c.Lacks("there is no certificate")
	}
	isOwn := func(cert *x509.Certificate) bool { return Matches(c.Keys[0], cert) }
	isLeaf := func(cert *x509.Certificate) bool { return !certchain.IsAuthority(cert, c.Certificates) }
	candidates := c.Certificates
	if slices.ContainsFunc(c.named, isLeaf) {
		candidates = c.named
	}
	i := slices.IndexFunc(candidates, isOwn)
	if i < 0 {
		return tls.Certificate{}, errors.New("the private key does not match the certificate")
	}
	return tls.Certificate{Certificate: [][]byte{candidates[i].Raw}, PrivateKey: c.Keys[0], Leaf: candidates[i]}, nil
}

// Own returns the service's own certificate. If there is a key, it is [Contents.Pair]. Otherwise it
// returns the only certificate or, from a chain, the only one that is not a CA's.
func (c *Contents) Own() (tls.Certificate, error) {
	certs := c.Certificates
	if len(c.Keys) > 0 && len(certs) > 0 {
		return c.Pair()
	}
	if len(certs) > 1 {
		certs = slices.DeleteFunc(slices.Clone(certs), func(c *x509.Certificate) bool { return c.IsCA })
	}
	if len(certs) != 1 {
		return tls.Certificate{}, c.Lacks("it has %d certificates that could be the service's, and needs exactly one", len(certs))
	}
	return tls.Certificate{Certificate: [][]byte{certs[0].Raw}}, nil
}

// Matches reports whether cert is for key.
func Matches(key crypto.Signer, cert *x509.Certificate) bool { return hasPublic(key, cert.PublicKey) }

func hasPublic(key crypto.Signer, other crypto.PublicKey) bool {
	public, ok := key.Public().(interface{ Equal(crypto.PublicKey) bool })
	return ok && public.Equal(other)
}
