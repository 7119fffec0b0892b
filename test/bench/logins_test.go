package bench

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/crewjam/saml/samlsp"
	"github.com/crewjam/saml/xmlenc"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/upvsauth/upvsauth/internal/dev/samlidp"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

const (
	loginsPerRound  = 25
	loginAttributes = 39 // makes the posted form 33 KB long
	loginEntityID   = "https://sp.example"
)

// BenchmarkLogins measures whole logins over HTTP, with the service and the browser on one core. In
// each, a new browser asks for a guarded page, is sent to the IdP with a signed request, posts the
// answer, and gets the page with its new session. The IdP's work is not timed.
func BenchmarkLogins(b *testing.B) {
	xmlenc.RegisterDecrypter(xmlenc.PKCS1v15()) // samlsp refuses ÚPVS's rsa-1_5 without this
	sessionKey := testkit.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	peer := logins(b, "crewjam samlsp", func(base string) http.Handler { return samlspService(base, nil) })
	tuned := logins(b, "  with an ECDSA key for its cookies", func(base string) http.Handler { return samlspService(base, sessionKey) })
	ours := logins(b, "upvsauth, sessions in memory", func(base string) http.Handler { return ourService(b, base) })
	floor := logins(b, "floor: HTTP, RSA and the XML libraries alone", bareService)
	subjects := []*subject{peer, tuned, ours, floor, rsaOfLogin()}
	measure(subjects...)

	size := len(saml2.Post(encryptedAnswer("_r", loginEntityID), "", "").Form.Encode())
	fmt.Printf("\n%-52s %10s %8s %7s\n", fmt.Sprintf("Whole logins over HTTP, with an answer of %.0f KB", float64(size)/1e3), "logins/s", "ratio", "allocs")
	for _, s := range subjects {
		fmt.Printf("  %-50s %10.0f %8.2f %7.0f\n", s.name, 1e9/median(s.times), peer.against(s), s.allocs)
	}
	atLeast("against samlsp", peer.against(ours), 2.5) // the floor with the XML libraries reaches only about 2.4
	rateNoWorse("against the floor with the XML libraries", floor.against(ours), 0.9)
}

func ourService(b *testing.B, base string) http.Handler {
	sso := testkit.Must(websso.New(websso.Config{
		BaseURL: base, EntityID: loginEntityID, IdPMetadata: testkit.IdPEntity("idp").Metadata(saml2.IdP),
		SigningKey: testkit.Key("sp-signing"), EncryptionKey: testkit.Key("sp-encryption"),
	}))
	b.Cleanup(func() { _ = sso.Close() })
	auth := testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{sso}}))
	mux := http.NewServeMux()
	mux.Handle("/saml/", sso)
	mux.Handle("/", auth.Required(final))
	return mux
}

// samlspService has the same keys as ours. If sessionKey is nil, samlsp signs its two cookies with
// the RSA key, which is its default.
func samlspService(base string, sessionKey crypto.Signer) http.Handler {
	m := testkit.Must(samlsp.New(samlsp.Options{
		URL: *testkit.Must(url.Parse(base)), EntityID: loginEntityID, SignRequest: true, SessionKey: sessionKey,
		IDPMetadata: testkit.Must(samlsp.ParseMetadata(testkit.IdPEntity("idp").Metadata(saml2.IdP))),
		Key:         rsaKey("sp-signing"), Certificate: testkit.Key("sp-signing").Leaf,
		EncryptionKey: rsaKey("sp-encryption"), EncryptionCertificate: testkit.Key("sp-encryption").Leaf,
	}))
	mux := http.NewServeMux()
	mux.Handle("/saml/", m)
	mux.Handle("/", m.RequireAccount(final))
	return mux
}

// bareService is the floor of a service that leaves its signatures to goxmldsig. It signs a request,
// verifies the Response, and decrypts and verifies the assertion. It makes no other check, reads no
// attribute and stores nothing, and its cookie is a constant.
func bareService(base string) http.Handler {
	party := &saml2.Party{EntityID: loginEntityID, Key: rsaKey("sp-signing"), Certificate: testkit.Key("sp-signing").Leaf}
	validation := dsig.NewDefaultValidationContext(&dsig.MemoryX509CertificateStore{Roots: []*x509.Certificate{testkit.Key("idp").Leaf}})
	verify := func(xml []byte, err error) *etree.Element {
		doc := etree.NewDocument()
		signature := testkit.Must(doc, cmp.Or(err, doc.ReadFromBytes(xml))).Root().SelectElement("Signature")
		signature.RemoveChild(signature.SelectElement("KeyInfo")) // saves goxmldsig the parsing of a certificate
		return testkit.Must(validation.Validate(doc.Root()))
	}
	mux := http.NewServeMux()
	mux.HandleFunc("/saml/acs", func(w http.ResponseWriter, r *http.Request) {
		encrypted := verify(base64.StdEncoding.DecodeString(r.PostFormValue("SAMLResponse"))).SelectElement("EncryptedAssertion")
		key := testkit.Must(xmlenc.Decrypt(rsaKey("sp-encryption"), encrypted.SelectElement("EncryptedKey")))
		verify(xmlenc.Decrypt(key, encrypted.SelectElement("EncryptedData")))
		w.Header().Set("Set-Cookie", "session=1; Path=/")
		http.Redirect(w, r, "/page", http.StatusSeeOther)
	})
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Cookie") != "" {
			final(w, r)
			return
		}
		testkit.Must(party.AuthnRequest(saml2.Endpoint{Location: testkit.IdPURL}, saml2.NewID(), base+"/saml/acs", 0, false)).ServeHTTP(w, r)
	})
	return mux
}

func rsaKey(name string) *rsa.PrivateKey {
	key, _ := testkit.Key(name).PrivateKey.(*rsa.PrivateKey)
	return key
}

// logins starts a service, and returns the case of its logins. One operation finishes a login that
// began in the round before, and begins another. That lets the IdP answer between the rounds.
func logins(b *testing.B, name string, service func(base string) http.Handler) *subject {
	server := httptest.NewUnstartedServer(nil)
	base := "http://" + server.Listener.Addr().String()
	server.Config.Handler = service(base)
	server.Start()
	b.Cleanup(server.Close)

	visitors := make([]*visitor, loginsPerRound)
	for i := range visitors {
		visitors[i] = beginLogin(b, base)
	}
	return &subject{name: name, limit: loginsPerRound, prepare: func() func(int) {
		for _, v := range visitors {
			v.getAnswer(b, base+"/saml/acs")
		}
		return func(n int) {
			visitors[n].finishLogin()
			visitors[n] = beginLogin(b, base)
		}
	}}
}

// visitor is a browser that the service has sent to the IdP.
type visitor struct {
	browser *testkit.Browser
	request *saml2.Outgoing // to the IdP
	answer  *http.Request   // to the ACS
}

func beginLogin(b *testing.B, base string) *visitor {
	v := &visitor{browser: testkit.NewBrowser(b), request: &saml2.Outgoing{URL: base + "/page"}}
	for !strings.HasPrefix(v.request.URL, testkit.IdPURL) {
		v.request = redirectOf(v.browser.Send(v.request))
	}
	return v
}

// getAnswer plays the IdP, which verifies the service's request and answers it.
func (v *visitor) getAnswer(b *testing.B, acs string) {
	request := testkit.Receive(b, v.request, "AuthnRequest")
	id := saml2.Attr(testkit.Must(loginIdP().VerifyMessage(request)), "ID")
	form := saml2.Post(encryptedAnswer(id, acs), acs, request.RelayState()).Form
	v.answer = testkit.Must(http.NewRequestWithContext(b.Context(), http.MethodPost, acs, strings.NewReader(form.Encode())))
	v.answer.Header.Set("Content-Type", "application/x-www-form-urlencoded")
}

// finishLogin posts the answer, and panics unless the guarded page then opens.
func (v *visitor) finishLogin() {
	page := v.browser.Send(redirectOf(v.browser.Do(v.answer)))
	if page.Status != http.StatusNoContent || page.URL.Path != "/page" {
		panic(fmt.Sprint("the login ended at ", page.URL.Path, " with status ", page.Status))
	}
}

func redirectOf(page testkit.Page) *saml2.Outgoing {
	if page.Header.Get("Location") == "" {
		panic(fmt.Sprint("the login stopped at ", page.URL.Path, " with status ", page.Status))
	}
	return page.Next()
}

func loginIdP() *saml2.Party {
	return &saml2.Party{
		EntityID: testkit.IdPURL, Key: rsaKey("idp"), Certificate: testkit.Key("idp").Leaf, Now: time.Now(),
		Peer: &saml2.Entity{ID: loginEntityID, Signing: []*x509.Certificate{testkit.Key("sp-signing").Leaf}},
	}
}

// encryptedAnswer returns a Response in the shape of ÚPVS's. Its assertion is signed, and then
// encrypted with AES-256-CBC under rsa-1_5. The Response is signed too.
func encryptedAnswer(requestID, acs string) *etree.Element {
	x := testkit.Exchange{Answer: samlidp.Answer{Party: loginIdP(), RequestID: requestID, ACS: acs}}
	assertion := x.Signed(x.Assertion(x.NewLogin(), attributes(loginAttributes)))
	return x.Wrap(testkit.Must(samlidp.Envelope(saml2.Serialize(assertion), testkit.Key("sp-encryption").Leaf)))
}

// rsaOfLogin is the floor of any service. It signs a request, decrypts a key, and verifies two signatures.
func rsaOfLogin() *subject {
	signing, encryption, idp := rsaKey("sp-signing"), rsaKey("sp-encryption"), rsaKey("idp")
	digest := sha256.Sum256(nil)
	signature := testkit.Must(rsa.SignPKCS1v15(nil, idp, crypto.SHA256, digest[:]))
	wrapped := testkit.Must(rsa.EncryptPKCS1v15(rand.Reader, &encryption.PublicKey, digest[:])) //nolint:staticcheck // ÚPVS uses rsa-1_5
	login := func(int) {
		testkit.Must(rsa.SignPKCS1v15(nil, signing, crypto.SHA256, digest[:]))
		testkit.Must(rsa.DecryptPKCS1v15(nil, encryption, wrapped)) //nolint:staticcheck // ÚPVS uses rsa-1_5
		for range 2 {
			testkit.Must(0, rsa.VerifyPKCS1v15(&idp.PublicKey, crypto.SHA256, digest[:], signature))
		}
	}
	return &subject{name: "floor: the RSA operations alone", limit: loginsPerRound, prepare: func() func(int) { return login }}
}
