package e2e

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"testing"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

const encryptionTemplate = `<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#" Type="http://www.w3.org/2001/04/xmlenc#Element">
<EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#aes%d-cbc"/>
<KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><EncryptedKey xmlns="http://www.w3.org/2001/04/xmlenc#">
<EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#rsa-1_5"/>
<CipherData><CipherValue/></CipherData></EncryptedKey></KeyInfo>
<CipherData><CipherValue/></CipherData></EncryptedData>`

func TestAssertionEncryptedByXmlsec1(t *testing.T) {
	s, dir := testkit.NewService(t), t.TempDir()
	login := func(keyName string, bits int) testkit.Page {
		b := testkit.NewBrowser(t)
		x := s.Begin(b, "/")
		response := x.Response(saml2.Success)
		response.CreateElement("saml:EncryptedAssertion").AddChild(x.Signed(x.Unsigned(upvstest.Statutory())))
		_, cert, err := dev.EncodePEM(testkit.Key(keyName))
		encrypted := proc.Output(t, proc.Command(t, nil, "xmlsec1", "--encrypt",
			"--pubkey-cert-pem", write(t, dir, "sp.crt", testkit.Must(cert, err)), "--session-key", fmt.Sprint("aes-", bits),
			"--xml-data", write(t, dir, "response.xml", saml2.Serialize(response)), "--node-name", saml2.AssertionNS+":Assertion",
			write(t, dir, "template.xml", fmt.Appendf(nil, encryptionTemplate, bits))))
		testkit.WantNoText(t, encrypted, "QAALevel")
		return b.Follow(x.Deliver(b, x.Signed(testkit.Must(saml2.Parse([]byte(encrypted))))))
	}
	for _, bits := range []int{128, 192, 256} {
		testkit.WantText(t, login("sp-encryption", bits).Want(t, 200, "").Body, "delegation=statutory", "Jana Vzorová")
	}
	login("stranger", 128).Want(t, 400, middleware.CodeLoginInvalid)
	testkit.WantText(t, s.Log.Take(), "cannot be decrypted")
}

func TestKeptAssertionVerifiesUnderXmlsec1(t *testing.T) {
	client, dir := proc.StartRedis(t, nil).Client(), t.TempDir()
	_, cert, err := dev.EncodePEM(testkit.Key("idp"))
	verify := func(xml []byte) error {
		return proc.Command(t, nil, "xmlsec1", "--verify", "--pubkey-cert-pem", write(t, dir, "idp.crt", testkit.Must(cert, err)),
			"--enabled-key-data", "rsa", "--id-attr:ID", saml2.AssertionNS+":Assertion", write(t, dir, "assertion.xml", xml)).Run()
	}
	for _, plain := range []bool{true, false} {
		var idp *upvstest.IdP
		s := testkit.NewService(t, realClock, func(c *websso.Config) {
			idp = upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp"), PlainAssertions: plain})
			c.IdPMetadata, c.KeepAssertion, c.Store = idp.Metadata(), true, newStore(client)
		})
		testkit.Must(0, idp.Register(testkit.Must(websso.Metadata(s.Config))))
		request := testkit.NewBrowser(t).LogInAt(idp, s.URL, upvstest.Delegated())

		xml := testkit.Must(s.SSO.Assertion(request))
		if err := verify(xml); err != nil {
			t.Errorf("%v:\n%s", err, xml)
		}
		if verify(bytes.Replace(xml, []byte("Peter"), []byte("Pavol"), 1)) == nil {
			t.Error("xmlsec1 takes an altered assertion")
		}
	}
	// This store has no EncryptionKeys.
	var stored string
	for _, key := range client.Keys(t.Context(), "upvsauth:session:*").Val() {
		stored += client.Get(t.Context(), key).Val()
	}
	testkit.WantText(t, stored, `"assertion":"`)
	testkit.WantNoText(t, stored, "SignatureValue", base64.StdEncoding.EncodeToString([]byte("<saml:Assertion")))
}
