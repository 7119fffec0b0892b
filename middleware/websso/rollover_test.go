package websso_test

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// dated returns the key of a name, with a certificate whose dates count from the start of the clock.
func dated(name string, from, until time.Duration) tls.Certificate {
	return testkit.DatedKey(name, testkit.Epoch.Add(from), testkit.Epoch.Add(until))
}

// fileOf returns metadata as ÚPVS writes it: with one certificate, whose end is also the file's.
func fileOf(key tls.Certificate) []byte {
	entity := testkit.IdPEntity("idp")
	entity.Signing = []*x509.Certificate{key.Leaf}
	return bytes.Replace(entity.Metadata(saml2.IdP), []byte("entityID="), []byte(`validUntil="`+key.Leaf.NotAfter.Format(time.RFC3339)+`" entityID=`), 1)
}

func withFiles(main, rollover []byte) func(*websso.Config) {
	return func(c *websso.Config) {
		c.IdPMetadata = main
		c.RolloverIdPMetadata = rollover
	}
}

// sendLogoutRequest sends a LogoutRequest of the IdP, signed with key.
func sendLogoutRequest(t *testing.T, s *testkit.Service, key tls.Certificate, post bool) testkit.Page {
	t.Helper()
	idp := s.IdP(key)
	request := testkit.Must(idp.LogoutRequest(idp.Peer.Logout.Pick(post), saml2.NewID(), saml2.Login{NameID: saml2.NewID()}, ""))
	return testkit.NewBrowser(t).Send(request)
}

// wantTrust checks a login, and the IdP's logout in both bindings.
func wantTrust(t *testing.T, s *testkit.Service, key tls.Certificate, want bool) {
	t.Helper()
	if got := trusts(t, s, key); got != want {
		t.Errorf("a login passes: %v, want %v", got, want)
	}
	for _, post := range []bool{false, true} {
		if got := sendLogoutRequest(t, s, key, post).Next() != nil; got != want {
			t.Errorf("a logout passes: %v, want %v (POST: %v)", got, want, post)
		}
	}
}

func TestEachFilesCertificatePassesWithinItsDates(t *testing.T) {
	t.Parallel()
	old, next := dated("idp", -day, 10*day), dated("a", 5*day, 100*day)
	for name, files := range map[string][2][]byte{"the rollover file is newer": {fileOf(old), fileOf(next)}, "it is older": {fileOf(next), fileOf(old)}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := testkit.NewService(t, withFiles(files[0], files[1]))
			testkit.WantText(t, s.Log.Take(), `a signing certificate of the IdP expires soon" date=2026-06-11`)
			for _, step := range []struct {
				after     time.Duration
				old, next bool
				cause     string
			}{
				{0, true, false, "valid only from 2026-06-06 to 2026-09-09"},
				{6 * day, true, true, ""},
				{6 * day, false, true, "valid only from 2026-05-31 to 2026-06-11"},
			} {
				s.Clock.Advance(step.after)
				wantVerdict(t, s.SSO.Ready(t.Context()), "")
				wantTrust(t, s, old, step.old)
				wantTrust(t, s, next, step.next)
				testkit.WantText(t, s.Log.Take(), step.cause)
			}
			wantTrust(t, s, testkit.Key("stranger"), false)

			// The old file needs no more warnings, but the new one gets its own.
			s.Log.Take()
			s.Clock.Advance(day)
			wantVerdict(t, s.SSO.Ready(t.Context()), "")
			testkit.WantNoText(t, s.Log.Take(), "WARN")
			s.Clock.Advance(60 * day)
			wantVerdict(t, s.SSO.Ready(t.Context()), "")
			testkit.WantText(t, s.Log.Take(), `metadata expires soon" date=2026-09-09`, `IdP expires soon" date=2026-09-09`)
			s.Clock.Advance(30 * day)
			testkit.WantError(t, s.SSO.Ready(t.Context()), "no signing certificate", "from 2026-05-31 to 2026-06-11", "from 2026-06-06 to 2026-09-09")
		})
	}
}

func TestRolloverCertificatesStayWhenTheMetadataChanges(t *testing.T) {
	t.Parallel()
	server := httptest.NewServer(testkit.Body(idpMetadata("b")))
	defer server.Close()
	elsewhere := bytes.ReplaceAll(idpMetadata("a"), []byte("/sso"), []byte("/elsewhere"))
	s := testkit.NewService(t, withFiles(nil, elsewhere), func(c *websso.Config) { c.IdPMetadataURL = server.URL })
	wantIdPCertificates := func(want int) {
		t.Helper()
		got := 0
		for use := range s.SSO.Certificates() {
			if use == "IdP" {
				got++
			}
		}
		if got != want {
			t.Errorf("the IdP has %d certificates, want %d", got, want)
		}
	}
	testkit.Must(0, s.SSO.RefreshIdPMetadata(t.Context()))
	testkit.Must(0, s.SSO.Ready(t.Context()))
	wantTrust(t, s, testkit.Key("a"), true) // which also shows that the login goes to the main file's URL
	wantTrust(t, s, testkit.Key("b"), true)
	wantIdPCertificates(2)

	testkit.Must(0, s.SSO.SetIdPMetadata(idpMetadata("idp")))
	wantTrust(t, s, testkit.Key("a"), true)
	wantTrust(t, s, testkit.Key("b"), false)

	testkit.Must(0, s.SSO.SetIdPMetadata(idpMetadata("a")))
	wantTrust(t, s, testkit.Key("a"), true)
	wantIdPCertificates(1)
}

func TestRolloverFileMustBeOfTheSameIdP(t *testing.T) {
	t.Parallel()
	other := bytes.ReplaceAll(idpMetadata("a"), []byte("idp.invalid"), []byte("fix.invalid"))
	const cause = `RolloverIdPMetadata is for "https://fix.invalid", but the IdP's metadata is for "https://idp.invalid"`
	config := testkit.NewService(t).Config
	for want, rollover := range map[string][]byte{cause: other, "RolloverIdPMetadata: the XML has 0 IDPSSODescriptor": []byte("<html/>")} {
		config.RolloverIdPMetadata = rollover
		_, err := websso.New(config)
		testkit.WantError(t, err, want)
	}
	withFiles(nil, idpMetadata("a"))(&config)
	_, err := websso.New(config)
	testkit.WantError(t, err, "IdPMetadata is missing")

	server := httptest.NewServer(testkit.Body(idpMetadata("idp")))
	defer server.Close()
	s := testkit.NewService(t, withFiles(nil, other), func(c *websso.Config) { c.IdPMetadataURL = server.URL })
	testkit.WantError(t, s.SSO.Ready(t.Context()), cause)
	testkit.NewBrowser(t).Get(s.URL+"/saml/login").Want(t, 503, middleware.CodeUnavailable)
	testkit.WantText(t, s.Log.Take(), "RolloverIdPMetadata is for")
}

func TestAllowExpiredCertificatesDuringARollover(t *testing.T) {
	t.Parallel()
	allow := func(c *websso.Config) { c.AllowExpiredCertificates = true }
	old, early := dated("idp", -9*day, -day), dated("a", day, 100*day)
	s := testkit.NewService(t, withFiles(idpMetadata("b"), fileOf(old)), allow)
	testkit.WantText(t, s.Log.Take(), "a signing certificate of the IdP has expired")
	wantTrust(t, s, old, true)

	s = testkit.NewService(t, withFiles(fileOf(early), nil), allow)
	testkit.WantError(t, s.SSO.Ready(t.Context()), "no signing certificate", "from 2026-06-02")
}

func TestReadyWaitsForTheURLIfTheSavedCopyHasExpired(t *testing.T) {
	t.Parallel()
	saved, current, key := fileOf(dated("a", -9*day, -day)), idpMetadata("idp"), testkit.Key("sp-signing")
	synctest.Test(t, func(t *testing.T) {
		slow := func(w http.ResponseWriter, _ *http.Request) {
			<-time.After(time.Second) // of the bubble's clock
			_, _ = w.Write(current)
		}
		sso := testkit.Must(websso.New(websso.Config{
			BaseURL: "https://sp.example", EntityID: "sp", SigningKey: key, IdPMetadata: saved, IdPMetadataURL: testkit.IdPURL,
			HTTPClient: &http.Client{Transport: testkit.Transport(slow)}, Logger: new(testkit.Log).Logger(), Now: new(testkit.Clock).Now,
		}))
		defer func() { _ = sso.Close() }()
		wantVerdict(t, sso.Ready(t.Context()), "")
	})
}

const unknownSignerWarning = `level=WARN msg="upvsauth: a SAML message is signed with an unknown certificate"`

// warnings returns the log's lines of that level, since the last call.
func warnings(s *testkit.Service) (text string) {
	for line := range strings.Lines(s.Log.Take()) {
		if strings.Contains(line, "level=WARN") {
			text += line
		}
	}
	return text
}

func TestUnknownSignerOfAResponseWarnsAtABoundedRate(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	trusts(t, s, testkit.Key("idp"))
	b := testkit.NewBrowser(t)
	x := s.Begin(b, "/")
	changed := x.Success(upvstest.Self())
	changed.CreateAttr("Consent", "urn:changed")
	x.Deliver(b, changed).Want(t, 400, middleware.CodeLoginInvalid)
	if got := warnings(s); got != "" {
		t.Errorf("the IdP's own certificate gives %s", got)
	}

	stranger := dated("chosen-by-the-sender", -day, day)
	for _, step := range []struct {
		after time.Duration
		want  string
	}{{0, "messages=1 "}, {9 * time.Minute, ""}, {time.Minute, "messages=4 "}, {-time.Hour, "messages=2 "}} {
		s.Clock.Advance(step.after)
		trusts(t, s, stranger) // with KeyInfo, and without
		got := warnings(s)
		if step.want == "" {
			testkit.WantNoText(t, got, "WARN")
			continue
		}
		testkit.WantText(t, got, unknownSignerWarning, step.want, "RolloverIdPMetadata")
		testkit.WantNoText(t, got, "chosen-by-the-sender", "\ntime=")
	}
}

func TestUnknownSignerOfALogoutMessageWarns(t *testing.T) {
	t.Parallel()
	bothBindings(t, func(t *testing.T, post bool) {
		s := testkit.NewService(t)
		for _, signer := range []string{"idp", "stranger"} {
			want := 0
			if signer == "stranger" {
				want = 1
			}
			sendLogoutRequest(t, s, testkit.Key(signer), post)
			sendLogoutRequest(t, s, testkit.Key(signer), post)
			if got := strings.Count(warnings(s), unknownSignerWarning); got != want {
				t.Errorf("two LogoutRequests by %s give %d warnings", signer, got)
			}
			s.Clock.Advance(10 * time.Minute)
			b, id := beginLogout(t, s)
			idp := s.IdP(testkit.Key(signer))
			b.Send(testkit.Must(idp.LogoutResponse(idp.Peer.Logout.Pick(post), id, saml2.Success, "")))
			if got := strings.Count(warnings(s), unknownSignerWarning); got != want {
				t.Errorf("a LogoutResponse by %s gives %d warnings", signer, got)
			}
		}
	})
}

func TestSignerOutsideItsDatesWarns(t *testing.T) {
	t.Parallel()
	old := dated("a", -9*day, -day)
	s := testkit.NewService(t, withFiles(idpMetadata("idp"), fileOf(old)))
	trusts(t, s, old)
	got := warnings(s)
	testkit.WantText(t, got, "a certificate of the IdP that has expired or is not valid yet")
	testkit.WantNoText(t, got, "unknown", "\ntime=")
}

func TestConcurrentLoginsSurviveTheIdPsChangeOfKey(t *testing.T) {
	t.Parallel()
	for name, hasRollover := range map[string]bool{"with the rollover file": true, "without it": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			idp := testkit.StartChangingIdP(t, nil)
			s := testkit.NewService(t, func(c *websso.Config) {
				c.Now = time.Now
				c.IdPMetadata = idp.Old.Metadata()
				if hasRollover {
					c.RolloverIdPMetadata = idp.New.Metadata()
				}
			})
			idp.Register(testkit.Must(websso.Metadata(s.Config)))
			crowd := testkit.StartCrowd(t, idp, s.URL)
			crowd.WantNoFailure("before the change")
			idp.ChangeKey()
			if hasRollover {
				crowd.WantNoFailure("after the change")
				testkit.WantNoText(t, s.Log.Take(), "WARN")
				return
			}
			testkit.WantText(t, crowd.Failures(), "login: 400 login_invalid")
			log := s.Log.Take()
			testkit.WantText(t, log, "signed with a certificate that is not in the metadata")
			if n := strings.Count(log, unknownSignerWarning); n != 1 {
				t.Errorf("%d warnings, want 1", n)
			}
		})
	}
}
