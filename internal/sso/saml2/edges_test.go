package saml2_test

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/beevik/etree"
	"github.com/crewjam/saml/xmlenc"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/dev/samlidp"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestMisshapenSignatures(t *testing.T) {
	t.Parallel()
	x := testkit.NewService(t).Answering("_r")
	us := saml2.Party{Peer: testkit.IdPEntity("idp"), Now: x.Now}
	for _, c := range []struct {
		edit  func(*etree.Element)
		cause string
	}{
		{drop("Signature/SignatureValue"), "does not verify"},
		{drop(".//DigestValue"), "does not verify"},
		{drop(".//Reference"), "that element alone"},
		{func(r *etree.Element) { r.FindElement(".//SignedInfo").AddChild(r.FindElement(".//Reference").Copy()) }, "that element alone"},
		{func(r *etree.Element) { r.RemoveAttr("ID"); set(".//Reference", "URI", "#")(r) }, "that element alone"},
	} {
		response := x.Wrap()
		testkit.Must(us.Verify(response))
		c.edit(response)
		_, err := us.Verify(response)
		testkit.WantError(t, err, c.cause)
	}
}

func TestOnlyAnAssertionsAdviceMayHoldAnother(t *testing.T) {
	t.Parallel()
	for xml, want := range map[string]int{
		"<r><Assertion><Advice><Assertion/></Advice></Assertion></r>": 1,
		"<r><Assertion/><Advice><Assertion/></Advice></r>":            2,
		"<r><Assertion><Other><Assertion/></Other></Assertion></r>":   2,
		"<r><Assertion/><EncryptedAssertion/></r>":                    2,
	} {
		if got := saml2.CountAssertions(testkit.Must(saml2.Parse([]byte(xml)))); got != want {
			t.Errorf("%s holds %d", xml, got)
		}
	}
	for xml, cause := range map[string]string{"<Response/>": "not a SAML Response", "<": "not well-formed"} {
		_, err := saml2.ParseResponse([]byte(xml))
		testkit.WantError(t, err, cause)
	}
}

func TestOnlyTheFullURNIsSuccess(t *testing.T) {
	t.Parallel()
	x := testkit.NewService(t).Answering("_r")
	for value, want := range map[string]string{"Success": "unreadable", "urn:example:Busy": "urn:example:Busy", "": ""} {
		response := x.Response(saml2.Success)
		set(".//StatusCode", "Value", value)(response)
		_, err := new(saml2.Party).VerifyResponse(response, "_r", x.ACS)
		if got := saml2.StatusOf(response).String(); got != want || strings.Contains(err.Error(), "unverified status") != (want != "") {
			t.Errorf("%q reads as %q: %v", value, got, err)
		}
	}
}

func TestOAEPLabelWithWhiteSpace(t *testing.T) {
	t.Parallel()
	pair := testkit.Key("sp-encryption")
	private, _ := pair.PrivateKey.(*rsa.PrivateKey)
	encrypted := testkit.Must(samlidp.Encrypt(saml2.Serialize(testkit.NewService(t).Answering("_r").Unsigned(upvstest.Self())), pair.Leaf, xmlenc.PKCS1v15()))
	key := encrypted.FindElement(".//EncryptedKey")
	wrapped := testkit.Must(rsa.EncryptOAEP(crypto.SHA1.New(), rand.Reader, &private.PublicKey, testkit.Must(xmlenc.PKCS1v15().Decrypt(private, key)), []byte("labels")))
	key.FindElement("CipherData/CipherValue").SetText(base64.StdEncoding.EncodeToString(wrapped))
	method := key.SelectElement("EncryptionMethod")
	method.CreateAttr("Algorithm", xmlenc.OAEP().Algorithm())
	method.CreateElement("OAEPparams").SetText("bGFi ZWxz")
	us := saml2.Party{Peer: &saml2.Entity{}, DecryptionKeys: []*rsa.PrivateKey{private}}
	if _, err := us.Decrypt(encrypted, encrypted); err != nil {
		t.Error(err)
	}
}

func TestEdgesOfTheBindings(t *testing.T) {
	t.Parallel()
	x := testkit.NewService(t).Answering("_r")
	request := func(post bool) *saml2.Outgoing {
		return testkit.Must(x.LogoutRequest(saml2.Endpoint{Location: "/?tenant=a", POST: post}, "_l", x.Login, "r"))
	}
	query, form := strings.TrimPrefix(request(false).URL, "/?"), request(true).Form.Encode()
	testkit.WantText(t, query, "tenant=a&SAMLRequest=")
	padded := func(data string, size int) string { return data + "&x=" + strings.Repeat("x", size-len(data)-3) }
	for _, c := range []struct{ method, query, form, cause string }{
		{http.MethodGet, padded(query, 32<<10), "", ""},
		{http.MethodGet, padded(query, 32<<10+1), "", "too large"},
		{http.MethodGet, query + "&RelayState=other", "", "at most one RelayState"},
		{http.MethodPost, "", padded(form, 512<<10), ""},
		{http.MethodPost, "", padded(form, 512<<10+1), "too large"},
		{http.MethodPost, "", form + "&x=%zz", "not URL-encoded"},
	} {
		r := httptest.NewRequestWithContext(t.Context(), c.method, "/?"+c.query, strings.NewReader(c.form))
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		if m, err := saml2.Receive(httptest.NewRecorder(), r, "LogoutRequest"); c.cause != "" {
			testkit.WantError(t, err, c.cause)
		} else if err != nil || !dev.Signed(m) {
			t.Errorf("a signed %s at the limit: %v", c.method, err)
		}
	}
	_, err := saml2.ReadForm(httptest.NewRecorder(), &http.Request{Method: http.MethodPost})
	testkit.WantError(t, err, "cut short")
}

type brokenSigner struct{ crypto.Signer }

func (brokenSigner) Sign(io.Reader, []byte, crypto.SignerOpts) ([]byte, error) {
	return nil, errors.New("the module is unplugged")
}

func TestNothingIsSentUnsigned(t *testing.T) {
	t.Parallel()
	x := testkit.NewService(t).Answering("_r")
	for cause, key := range map[string]crypto.Signer{"unplugged": brokenSigner{x.Key}, "the signing key": nil} {
		for _, post := range []bool{false, true} {
			x.Key = key
			_, err := x.LogoutRequest(saml2.Endpoint{Location: "/", POST: post}, "_l", x.Login, "")
			testkit.WantError(t, err, cause)
		}
	}
}

func TestAuthnRequestAsksForNoMoreThanItIsTold(t *testing.T) {
	t.Parallel()
	x := testkit.NewService(t).Answering("_r")
	request := func(level claims.Level, force bool) string {
		return string(saml2.Serialize(testkit.Receive(t, testkit.Must(x.AuthnRequest(saml2.Endpoint{Location: "/"}, "_r", x.ACS, level, force)), "AuthnRequest").Root))
	}
	testkit.WantText(t, request(claims.Level3, true), `ForceAuthn="true"`, saml2.LevelClassPrefix+"3")
	testkit.WantNoText(t, request(0, false), "ForceAuthn", "RequestedAuthnContext")
}

func TestPrefixesAreNotConfused(t *testing.T) {
	t.Parallel()
	el := testkit.Must(saml2.Parse([]byte(`<r xmlns:a="outer" xmlns:b="b" b:xmlns="no"><c xmlns:a="own" a:ID="no" ID="yes" b="x"/></r>`))).SelectElement("c")
	if id := saml2.Attr(el, "ID"); id != "yes" {
		t.Errorf("the ID is %q", id)
	}
	if got := string(saml2.Serialize(el)); got != `<c xmlns:a="own" a:ID="no" ID="yes" b="x" xmlns:b="b"/>` {
		t.Errorf("alone it is %s", got)
	}
}

func TestAPOSTIsSignedInItsXML(t *testing.T) {
	t.Parallel()
	x := testkit.NewService(t).Answering("_r")
	out := testkit.Must(x.LogoutRequest(saml2.Endpoint{Location: "/", POST: true}, "_l", x.Login, ""))
	out.Form.Set("SigAlg", "http://www.w3.org/2000/09/xmldsig#rsa-sha1")
	m, us := testkit.Receive(t, out, "LogoutRequest"), saml2.Party{Peer: testkit.IdPEntity("idp"), Now: x.Now}
	if _, err := us.VerifyMessage(m); err != nil || dev.UsesSHA1(m) {
		t.Errorf("a stray SigAlg counts: %v", err)
	}
	if set(".//DigestMethod", "Algorithm", "http://www.w3.org/2000/09/xmldsig#sha1")(m.Root); !dev.UsesSHA1(m) {
		t.Error("SHA-1 goes unseen")
	}
}

func TestLimitHoldsForAFormThatIsParsedAlready(t *testing.T) {
	t.Parallel()
	_, err := saml2.ReadForm(httptest.NewRecorder(), &http.Request{Method: http.MethodPost, ContentLength: 512<<10 + 1, PostForm: url.Values{}})
	testkit.WantError(t, err, "too large")
}

func TestNoEmptyRelayStateIsSent(t *testing.T) {
	t.Parallel()
	x := testkit.NewService(t).Answering("_r")
	for _, post := range []bool{false, true} {
		out := testkit.Must(x.LogoutRequest(saml2.Endpoint{Location: "/", POST: post}, "_l", x.Login, ""))
		testkit.WantNoText(t, out.URL+out.Form.Encode(), "RelayState")
	}
}

func TestOnlyAnAlgorithmIsSHA1(t *testing.T) {
	t.Parallel()
	for xml, want := range map[string]bool{`<s><r URI="#sha1"/></s>`: false, `<s><r Algorithm="#sha1"/></s>`: true} {
		if saml2.UsesSHA1(testkit.Must(saml2.Parse([]byte(xml)))) != want {
			t.Errorf("%s: want %v", xml, want)
		}
	}
}

func TestErrorsClaimNoMoreThanIsSo(t *testing.T) {
	t.Parallel()
	x := testkit.NewService(t).Answering("_r")
	us := saml2.Party{Peer: testkit.IdPEntity("idp"), Now: x.Now}
	refusal := x.Signed(x.Response(saml2.Status{Top: "Requester"}))
	if _, err := us.VerifyResponse(refusal, "_r", x.ACS); err == nil || err.Error() != "the identity provider answered with status Requester" {
		t.Errorf("a verified refusal gives %v", err)
	}
	if tag := refusal.ChildElements()[1].Tag; tag != "Signature" || len(refusal.FindElements(".//StatusCode")) != 1 {
		t.Errorf("the refusal is %s", saml2.Serialize(refusal))
	}
	us.Now = x.Certificate.NotBefore.AddDate(0, 0, -1)
	_, early := us.Verify(refusal)
	refusal.CreateAttr("Consent", "x")
	_, altered := us.Verify(refusal)
	testkit.WantError(t, errors.Join(early, altered), "valid only from", "does not verify")
	testkit.WantNoText(t, errors.Join(early, altered).Error(), "AllowExpiredCertificates", "not supported")
}
