package saml2

import (
	"errors"
	"slices"

	"github.com/beevik/etree"
	"github.com/crewjam/saml/xmlenc"
)

// errDecrypt is the one error for whatever goes wrong once a key is in use.
var errDecrypt = errors.New("the assertion cannot be decrypted with any configured key")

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
	data := Child(encrypted, encryptNS, "EncryptedData")
	cipher := pick(ciphers, data)
	if cipher == nil {
		return nil, errors.New("the assertion's cipher is neither AES-GCM nor AES-CBC")
	}
	// The wrapped key is inside the data's KeyInfo, or beside the data.
	wrapped := append(children(Child(data, signatureNS, "KeyInfo"), encryptNS, "EncryptedKey"),
		children(encrypted, encryptNS, "EncryptedKey")...)
	data = data.Copy()
	for _, keyInfo := range data.SelectElements("KeyInfo") {
		data.RemoveChild(keyInfo) // or the cipher would unwrap the key again
	}
	transports := oaep
	if p.Peer.RSA15 {
		transports = append(slices.Clone(oaep), rsa15)
	}

	failure := errors.New("the assertion's key transport is neither RSA-OAEP nor an rsa-1_5 that the IdP's metadata lists")
	for _, el := range wrapped[:min(len(wrapped), maxEncryptedKeys)] {
		transport := pick(transports, el)
		if transport == nil {
			continue
		}
		failure = errDecrypt
		for _, private := range p.DecryptionKeys {
			key, err := transport.Decrypt(private, el)
			if err != nil {
				continue
			}
			plaintext, err := cipher.Decrypt(key, data)
			if err != nil {
				continue
			}
			if assertion, err := parse(plaintext, false); err == nil && Is(inherit(assertion, context), AssertionNS, "Assertion") {
				return assertion, nil
			}
		}
	}
	return nil, failure
}

func pick(decrypters []xmlenc.Decrypter, el *etree.Element) xmlenc.Decrypter {
	algorithm := Attr(Child(el, encryptNS, "EncryptionMethod"), "Algorithm")
	for _, d := range decrypters {
		if d.Algorithm() == algorithm {
			return d
		}
	}
	return nil
}
