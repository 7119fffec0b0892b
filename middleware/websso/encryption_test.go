package websso_test

import (
	"bytes"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"testing"

	"github.com/beevik/etree"
	"github.com/crewjam/saml/xmlenc"

	"github.com/upvsauth/upvsauth/internal/dev/samlidp"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func plaintext(x *testkit.Exchange) []byte {
	return saml2.Serialize(x.Signed(x.Unsigned(upvstest.Self())))
}

func encrypt(assertion []byte, keyName string, encrypter xmlenc.RSA) *etree.Element {
	return testkit.Must(samlidp.Encrypt(assertion, testkit.Key(keyName).Leaf, encrypter))
}

// loginEncrypted answers a new login with an assertion encrypted to a key.
func loginEncrypted(t *testing.T, s *testkit.Service, keyName string, encrypter xmlenc.RSA) testkit.Page {
	b := testkit.NewBrowser(t)
	x := s.Begin(b, "/")
	return x.Deliver(b, x.Wrap(encrypt(plaintext(x), keyName, encrypter)))
}

func TestEncryptionAlgorithms(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	for _, encrypter := range []xmlenc.RSA{xmlenc.PKCS1v15(), xmlenc.OAEP(), xmlenc.OAEP_SHA256()} {
		for _, encrypter.BlockCipher = range []xmlenc.BlockCipher{
			xmlenc.AES128CBC, xmlenc.AES192CBC, xmlenc.AES256CBC, xmlenc.AES128GCM, xmlenc.AES192GCM, xmlenc.AES256GCM,
		} {
			loginEncrypted(t, s, "sp-encryption", encrypter).Want(t, 303, "")
		}
		encrypter.BlockCipher = xmlenc.TripleDES
		loginEncrypted(t, s, "sp-encryption", encrypter).Want(t, 400, middleware.CodeLoginInvalid)
		testkit.WantText(t, s.Log.Take(), "neither AES-GCM nor AES-CBC")
	}
}

func TestRSA15OnlyWhereTheMetadataListsIt(t *testing.T) {
	t.Parallel()
	loginEncrypted(t, testkit.NewService(t), "sp-encryption", samlidp.AsListed()).Want(t, 303, "")

	entity := testkit.IdPEntity("idp")
	entity.RSA15 = false
	s := testkit.NewService(t, func(c *websso.Config) { c.IdPMetadata = entity.Metadata(saml2.IdP) })
	loginEncrypted(t, s, "sp-encryption", samlidp.AsListed()).Want(t, 400, middleware.CodeLoginInvalid)
	testkit.WantText(t, s.Log.Take(), "an rsa-1_5 that the IdP's metadata lists")
	loginEncrypted(t, s, "sp-encryption", xmlenc.OAEP()).Want(t, 303, "")

	// Nor has it been turned on for the rest of the process.
	_, err := xmlenc.Decrypt(testkit.Key("sp-encryption").PrivateKey, encrypt([]byte("x"), "sp-encryption", samlidp.AsListed()).ChildElements()[0])
	testkit.WantError(t, err, "not implemented", "rsa-1_5")
}

func TestEncryptedAssertionInOtherShapes(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	for name, shape := range map[string]func(*testkit.Exchange) *etree.Element{
		"the key beside the data": func(x *testkit.Exchange) *etree.Element {
			encrypted := encrypt(plaintext(x), "sp-encryption", samlidp.AsListed())
			key := encrypted.FindElement(".//EncryptedKey")
			key.CreateAttr("xmlns:ds", "http://www.w3.org/2000/09/xmldsig#")
			encrypted.AddChild(key)
			return encrypted
		},
		"namespaces left to the Response": func(x *testkit.Exchange) *etree.Element {
			bare := bytes.ReplaceAll(plaintext(x), []byte(` xmlns:saml="`+saml2.AssertionNS+`"`), nil)
			return encrypt(bare, "sp-encryption", samlidp.AsListed())
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := testkit.NewBrowser(t)
			x := s.Begin(b, "/")
			x.Deliver(b, x.Wrap(shape(x))).Want(t, 303, "")
		})
	}
}

func TestDecryptionFailuresLookAlike(t *testing.T) {
	t.Parallel()
	s, b := testkit.NewService(t), testkit.NewBrowser(t)
	x := s.Begin(b, "/")
	damaged := func(path string, fromEnd int) *etree.Element {
		encrypted := encrypt(plaintext(x), "sp-encryption", samlidp.AsListed())
		value := encrypted.FindElement(path + "/CipherData/CipherValue")
		raw := testkit.Must(base64.StdEncoding.DecodeString(value.Text()))
		raw[len(raw)-fromEnd] ^= 0x80
		value.SetText(base64.StdEncoding.EncodeToString(raw))
		return encrypted
	}
	answers := map[string]bool{}
	for _, encrypted := range []*etree.Element{
		encrypt(plaintext(x), "stranger", samlidp.AsListed()),
		encrypt([]byte("not XML"), "sp-encryption", samlidp.AsListed()),
		encrypt([]byte("<other/>"), "sp-encryption", xmlenc.OAEP()),
		damaged(".//EncryptedKey", 1), // the RSA padding
		damaged("EncryptedData", 17),  // the CBC padding
		damaged("EncryptedData", 100), // the XML
	} {
		// Whoever alters a ciphertext breaks the signature, and nothing is decrypted.
		forged := x.Wrap()
		forged.AddChild(encrypted.Copy())
		for cause, response := range map[string]*etree.Element{
			"Response is not signed":    x.Response(saml2.Success, encrypted.Copy()),
			"signature does not verify": forged,
			"cannot be decrypted":       x.Wrap(encrypted),
		} {
			page := x.Deliver(b, response).Want(t, 400, middleware.CodeLoginInvalid)
			page.Header.Del("Date")
			answers[fmt.Sprint(page.Header, page.Body)] = true
			testkit.WantText(t, s.Log.Take(), cause)
		}
	}
	if len(answers) != 1 {
		t.Errorf("the failures have %d different answers", len(answers))
	}
	x.Deliver(b, x.Wrap(encrypt(plaintext(x), "sp-encryption", samlidp.AsListed()))).Want(t, 303, "")
}

func TestOurKeyRollover(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, func(c *websso.Config) {
		c.RolloverSigningKey = tls.Certificate{Certificate: testkit.Key("a").Certificate}
		c.RolloverEncryptionKey = testkit.Key("b")
	})
	published := testkit.Must(saml2.ReadMetadata([]byte(testkit.NewBrowser(t).Get(s.URL+"/saml/metadata").Body), saml2.SP))
	if len(published.Signing) != 2 || !published.Signing[1].Equal(testkit.Key("a").Leaf) ||
		len(published.Encryption) != 2 || !published.Encryption[1].Equal(testkit.Key("b").Leaf) {
		t.Error("the metadata does not list both pairs")
	}
	loginEncrypted(t, s, "sp-encryption", samlidp.AsListed()).Want(t, 303, "")
	loginEncrypted(t, s, "b", samlidp.AsListed()).Want(t, 303, "")
	loginEncrypted(t, s, "sp-signing", samlidp.AsListed()).Want(t, 400, middleware.CodeLoginInvalid)
	testkit.WantText(t, s.Log.Take(), "cannot be decrypted")

	single := testkit.NewService(t, func(c *websso.Config) { c.EncryptionKey, c.RolloverSigningKey = tls.Certificate{}, testkit.Key("a") })
	loginEncrypted(t, single, "sp-signing", samlidp.AsListed()).Want(t, 303, "")
	loginEncrypted(t, single, "a", samlidp.AsListed()).Want(t, 303, "")
}
