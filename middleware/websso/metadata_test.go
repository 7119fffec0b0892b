package websso_test

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

const day = 24 * time.Hour

func idpMetadata(keyNames ...string) []byte {
	return testkit.IdPEntity(keyNames...).Metadata(saml2.IdP)
}

// trusts reports whether a login signed with the key passes, with and without KeyInfo.
func trusts(t *testing.T, s *testkit.Service, key tls.Certificate) bool {
	t.Helper()
	var passed []bool
	for _, bare := range []bool{false, true} {
		b := testkit.NewBrowser(t)
		x := s.Begin(b, "/")
		x.Party = s.IdP(key)
		response := x.Success(upvstest.Self())
		if bare {
			remove("Signature/KeyInfo")(response)
		}
		passed = append(passed, x.Deliver(b, response).Status == http.StatusSeeOther)
	}
	if passed[0] != passed[1] {
		t.Error("KeyInfo changes the verdict")
	}
	return passed[0]
}

func TestIdPChangesItsCertificate(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.Self())
	for _, step := range []struct {
		keys      []string
		old, next bool
	}{{[]string{"idp"}, true, false}, {[]string{"idp", "a"}, true, true}, {[]string{"a"}, false, true}} {
		if err := s.SSO.SetIdPMetadata(idpMetadata(step.keys...)); err != nil {
			t.Fatal(err)
		}
		if trusts(t, s, testkit.Key("idp")) != step.old || trusts(t, s, testkit.Key("a")) != step.next || !s.LoggedIn(b) {
			t.Errorf("wrong trust under %v", step.keys)
		}
		if log := s.Log.Take(); !step.old || !step.next { // with KeyInfo, and without
			testkit.WantText(t, log, "a certificate that is not in the metadata", "signature does not verify")
		}
	}
	testkit.WantError(t, s.SSO.SetIdPMetadata([]byte("<html/>")), "0 IDPSSODescriptor")
	testkit.WantError(t, s.SSO.SetIdPMetadata(bytes.ReplaceAll(idpMetadata("idp"), []byte("idp.invalid"), []byte("other.invalid"))), "not for")
	if !trusts(t, s, testkit.Key("a")) {
		t.Error("bad metadata replaced the good")
	}
}

func TestMetadataFromAURL(t *testing.T) {
	t.Parallel()
	var handler atomic.Pointer[http.HandlerFunc]
	serve := func(h http.HandlerFunc) { handler.Store(&h) }
	serve(http.NotFound)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { (*handler.Load())(w, r) }))
	defer server.Close()
	s := testkit.NewService(t, func(c *websso.Config) { c.IdPMetadata, c.IdPMetadataURL = nil, server.URL+"/?key=secret" })
	testkit.WantError(t, s.SSO.Ready(t.Context()), "status 404")
	testkit.NewBrowser(t).Get(s.URL+"/saml/login").Want(t, 503, middleware.CodeUnavailable)

	serve(testkit.Body(idpMetadata("idp")))
	if err := s.SSO.RefreshIdPMetadata(t.Context()); err != nil || s.SSO.Ready(t.Context()) != nil {
		t.Fatal(err)
	}
	for cause, fault := range map[string]http.HandlerFunc{
		"status 404": http.NotFound, "is empty": testkit.Body(nil), "0 IDPSSODescriptor": testkit.Body([]byte("<html/>")),
		"larger than 1024 KiB": testkit.Body(append(idpMetadata("a"), bytes.Repeat([]byte(" "), 1<<20)...)),
	} {
		serve(fault)
		testkit.WantError(t, s.SSO.RefreshIdPMetadata(t.Context()), cause)
		s.LogIn(upvstest.Self())
	}
	testkit.WantNoText(t, s.Log.Take(), "secret")
}

func TestMetadataRefreshesByItself(t *testing.T) {
	t.Parallel()
	old, key := idpMetadata("idp"), testkit.Key("sp-signing")
	synctest.Test(t, func(t *testing.T) {
		var document atomic.Pointer[[]byte]
		document.Store(new([]byte))
		var log testkit.Log
		sso := testkit.Must(websso.New(websso.Config{
			BaseURL: "https://sp.example", EntityID: "sp", SigningKey: key, IdPMetadataURL: testkit.IdPURL, Logger: log.Logger(),
			HTTPClient: &http.Client{Transport: testkit.Transport(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(*document.Load()) })},
		}))
		defer func() { _ = sso.Close() }()
		loginAfter := func(d time.Duration, next []byte) string {
			synctest.Wait()
			document.Store(&next)
			<-time.After(d) // of the bubble's clock
			synctest.Wait()
			w := httptest.NewRecorder()
			sso.ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/saml/login", nil))
			return w.Header().Get("Location")
		}
		testkit.WantText(t, loginAfter(10*time.Second, old), "/sso?")
		testkit.WantText(t, loginAfter(time.Hour, []byte("<html/>")), "/sso?")
		testkit.WantText(t, log.Take(), "refreshing the IdP's metadata failed", "0 IDPSSODescriptor")
		testkit.WantText(t, loginAfter(5*time.Minute, bytes.ReplaceAll(old, []byte("/sso"), []byte("/moved?a=1"))), "/moved?a=1&SAMLRequest=")
	})
}

func TestCloseLeavesNoGoroutine(t *testing.T) {
	arrived := make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		close(arrived)
		<-r.Context().Done()
	}))
	defer server.Close()
	before := goleak.IgnoreCurrent()
	sso := testkit.Must(websso.New(websso.Config{BaseURL: "https://sp.example", EntityID: "sp", SigningKey: testkit.Key("sp-signing"), IdPMetadataURL: server.URL}))
	<-arrived
	if err := sso.Close(); err != nil {
		t.Error(err)
	}
	goleak.VerifyNone(t, before)
}

func TestOurMetadataNeverExpires(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	s.Clock.Advance(400 * day)
	page := testkit.NewBrowser(t).Get(s.URL+"/saml/metadata").Want(t, 200, "")
	certificateOnly := func(name string) tls.Certificate { return tls.Certificate{Certificate: testkit.Key(name).Certificate} }
	written := testkit.Must(websso.Metadata(websso.Config{
		BaseURL: s.URL + "/", EntityID: s.Config.EntityID, SigningKey: certificateOnly("sp-signing"), EncryptionKey: certificateOnly("sp-encryption"),
	}))
	if page.Body != string(written) || page.Header.Get("Content-Type") != "application/samlmetadata+xml" {
		t.Errorf("served:\n%s\nwritten:\n%s", page.Body, written)
	}
	testkit.WantNoText(t, page.Body, "validUntil", "cacheDuration")
}

func TestExpiryWarnings(t *testing.T) {
	t.Parallel()
	ending := testkit.Must(dev.GenerateKey("ending", 2048, x509.KeyUsageDigitalSignature, testkit.Epoch, testkit.Epoch.Add(31*day)))
	entity := testkit.IdPEntity("idp")
	entity.Signing = append(entity.Signing, ending.Leaf)
	s := testkit.NewService(t, func(c *websso.Config) {
		c.EncryptionKey = ending
		c.IdPMetadata = bytes.Replace(entity.Metadata(saml2.IdP), []byte("entityID="), []byte(`validUntil="2026-07-02T12:00:00Z" entityID=`), 1)
	})
	warnings := func(after time.Duration) string {
		s.Clock.Advance(after)
		if err := s.SSO.Ready(t.Context()); err != nil {
			t.Error(err)
		}
		return s.Log.Take()
	}
	if early := warnings(0); early != "" || !trusts(t, s, ending) {
		t.Errorf("31 days ahead: %s", early)
	}
	testkit.WantText(t, warnings(day), `EncryptionKey expires soon" date=2026-07-02`, "metadata expires soon", "certificate of the IdP expires soon")
	testkit.WantNoText(t, warnings(time.Hour), "expires")
	testkit.WantText(t, warnings(30*day), "EncryptionKey has expired", `metadata has expired" date=2026-07-02`)

	// Expired metadata still serves, but an expired certificate does not.
	if !trusts(t, s, testkit.Key("idp")) || trusts(t, s, ending) {
		t.Error("wrong trust after the dates")
	}
	testkit.WantText(t, s.Log.Take(), "valid only from 2026-06-01 to 2026-07-02")
}

func TestConfigNamesEveryFault(t *testing.T) {
	t.Parallel()
	_, err := websso.New(websso.Config{})
	testkit.WantError(t, err, "BaseURL is missing", "EntityID is missing", "SigningKey is missing", "IdPMetadata is missing")

	a := testkit.Key("a")
	_, err = websso.New(websso.Config{
		BaseURL: "http://sp.example", EntityID: "sp\n", IdPMetadataURL: "ftp://idp.example",
		IdPMetadata:           bytes.ReplaceAll(bytes.ReplaceAll(idpMetadata("idp"), []byte(`"signing"`), []byte(`"encryption"`)), []byte(testkit.IdPURL+"/sso"), []byte("javascript:x()")),
		Paths:                 websso.Paths{ACS: "acs", Login: "/saml/logout", Metadata: "/a/../b"},
		SigningKey:            tls.Certificate{Certificate: a.Certificate, PrivateKey: testkit.Key("b").PrivateKey},
		EncryptionKey:         tls.Certificate{Certificate: a.Certificate},
		RolloverSigningKey:    testkit.Must(dev.GenerateKey("short", 1024, 0, testkit.Epoch, testkit.Epoch)),
		RolloverEncryptionKey: tls.Certificate{PrivateKey: a.PrivateKey},
		SessionLifetime:       600, MinLevel: 5, Levels: claims.Levels{"1": 0}, TrustedOrigins: []string{"https://a.example/"},
	})
	testkit.WantError(t, err, "BaseURL must be https", "EntityID holds white space", "IdPMetadataURL must be", "0 signing certificates",
		"URL of a SingleSignOnService", "Paths.ACS is not", "Paths.Logout is the same as Paths.Login", "Paths.Metadata is not",
		": SigningKey has a private key that does not match", ": EncryptionKey has no private key", "RolloverSigningKey is not RSA of 2048",
		"RolloverEncryptionKey has no certificate", "SessionLifetime", "MinLevel", "Levels entry", "TrustedOrigins[0]")
	if n := strings.Count(err.Error(), "websso: "); n != 15 {
		t.Errorf("%d faults:\n%v", n, err)
	}
}
