package saml2

import (
	"errors"
	"fmt"
	"slices"

	"github.com/beevik/etree"
	"github.com/crewjam/saml/xmlenc"
)

// ErrNoKey means that an element cannot be decrypted because the party has no decryption keys.
var ErrNoKey = errors.New("cannot be decrypted without a key")

const maxEncryptedKeys = 4

var (
	rsa15   = xmlenc.PKCS1v15()
	oaep    = []xmlenc.Decrypter{xmlenc.OAEP(), xmlenc.OAEP_SHA256()}
	ciphers = []xmlenc.Decrypter{
		xmlenc.AES128GCM, xmlenc.AES192GCM, xmlenc.AES256GCM, xmlenc.AES128CBC, xmlenc.AES192CBC, xmlenc.AES256CBC,
	}
)

// Decrypt returns the assertion in encrypted, with the namespaces that are in
// scope at context. The caller must have verified a signature over encrypted:
// CBC and rsa-1_5 leak the plaintext to anyone who can alter the ciphertext.
//
// It calls the decrypters directly. Registering rsa-1_5 with xmlenc would turn
// it on for every other user of that package in the process.
func (p *Party) Decrypt(encrypted, context *etree.Element) (*etree.Element, error) {
	return p.decrypt(encrypted, context, "Assertion")
}

// decrypt returns the element called tag in encrypted.
func (p *Party) decrypt(encrypted, context *etree.Element, tag string) (*etree.Element, error) {
	what := noun(&etree.Element{Tag: tag})
	if len(p.DecryptionKeys) == 0 {
		return nil, fmt.Errorf("the %s %w", what, ErrNoKey)
	}
	encrypted = trimWhiteSpace(detach(encrypted))
	data := Child(encrypted, encryptNS, "EncryptedData")
	cipher := decrypterFor(ciphers, data)
	if cipher == nil {
		return nil, fmt.Errorf("the %s's cipher is neither AES-GCM nor AES-CBC", what)
	}
	// The wrapped key is inside the data's KeyInfo, or beside the data.
	wrapped := append(children(Child(data, signatureNS, "KeyInfo"), encryptNS, "EncryptedKey"),
		children(encrypted, encryptNS, "EncryptedKey")...)
	data = data.Copy()
	for _, keyInfo := range data.SelectElements("KeyInfo") {
		data.RemoveChild(keyInfo) // otherwise xmlenc would try to unwrap the key itself
	}
	transports := oaep
	if p.Peer.RSA15 {
		transports = append(slices.Clone(oaep), rsa15)
	}

	failure := fmt.Errorf("the %s's key transport is neither RSA-OAEP nor an rsa-1_5 that the IdP's metadata lists", what)
	for _, el := range wrapped[:min(len(wrapped), maxEncryptedKeys)] {
		transport := decrypterFor(transports, el)
		if transport == nil {
			continue
		}
		// From here on, every failure to decrypt gives the same error, so that the error cannot
		// serve as a padding oracle.
		failure = fmt.Errorf("the %s cannot be decrypted with any configured key", what)
		for _, private := range p.DecryptionKeys {
			key, err := transport.Decrypt(private, el)
			if err != nil {
				continue
			}
			plaintext, err := cipher.Decrypt(key, data)
			if err != nil {
				continue
			}
			plain, err := parse(plaintext, false)
			if err == nil && Is(inherit(plain, context), AssertionNS, tag) {
				return plain, CheckSchema(plain)
			}
		}
	}
	return nil, failure
}

// trimWhiteSpace drops, in place, the white space that the schema ignores and xmlenc does not.
func trimWhiteSpace(el *etree.Element) *etree.Element {
	if el.Tag == "CipherValue" || el.Tag == "OAEPparams" || el.Tag == "X509Certificate" {
		compact(el)
	}
	if algorithm := Token(el, "Algorithm"); algorithm != "" {
		el.CreateAttr("Algorithm", algorithm)
	}
	for _, child := range el.ChildElements() {
		trimWhiteSpace(child)
	}
	return el
}

// decrypterFor returns the decrypter for el's EncryptionMethod, or nil.
func decrypterFor(decrypters []xmlenc.Decrypter, el *etree.Element) xmlenc.Decrypter {
	algorithm := Attr(Child(el, encryptNS, "EncryptionMethod"), "Algorithm")
	for _, d := range decrypters {
		if d.Algorithm() == algorithm {
			return d
		}
	}
	return nil
}
