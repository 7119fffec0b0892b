package websso_test

import (
	"encoding/base64"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/dev/samlidp"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func keeping(c *websso.Config) { c.KeepAssertion, c.SessionLifetime = true, time.Hour }

func withCookies(t *testing.T, s *testkit.Service, b *testkit.Browser) *http.Request {
	r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, s.URL+"/file", nil)
	for _, c := range b.Cookies(s.URL) {
		r.AddCookie(c)
	}
	return r
}

func wantNoAssertion(t *testing.T, s *testkit.Service, r *http.Request, cause string) {
	t.Helper()
	xml, err := s.SSO.Assertion(r)
	if xml != nil || !errors.Is(err, websso.ErrNoAssertion) {
		t.Fatalf("%d bytes, %v", len(xml), err)
	}
	testkit.WantError(t, err, cause)
}

// stored returns the records that the store still has.
func (s *watchedStore) stored(t *testing.T) (all string) {
	for id := range s.entries {
		if session, err := s.MemoryStore.Get(t.Context(), id); err == nil {
			all += string(testkit.Must(session.MarshalBinary()))
		}
	}
	return all
}

func TestAssertionStandsAloneFromSignedBytes(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, keeping)
	verifier := saml2.Party{Peer: testkit.IdPEntity("idp"), Now: s.Clock.Now()}
	for _, encrypted := range []bool{false, true} {
		b := testkit.NewBrowser(t)
		x := s.Begin(b, "/")
		assertion := x.Signed(x.Unsigned(upvstest.Delegated()))
		content := assertion
		if encrypted {
			plain := strings.ReplaceAll(string(saml2.Serialize(assertion)), ` xmlns:saml="`+saml2.AssertionNS+`"`, "")
			content = testkit.Must(samlidp.Envelope([]byte(plain), testkit.Key("sp-encryption").Leaf))
		} else {
			assertion.RemoveAttr("xmlns:saml")
		}
		response := x.Response(saml2.Success, content)
		response.CreateAttr("xmlns:saml", saml2.AssertionNS)
		x.Signed(response).CreateAttr("xmlns:outer", "urn:added-by-the-browser")
		content.CreateAttr("xmlns:inner", "urn:added-by-the-browser")
		x.Deliver(b, response).Want(t, 303, "")

		xml := string(testkit.Must(s.SSO.Assertion(withCookies(t, s, b))))
		testkit.WantText(t, xml, "<saml:Assertion ", `xmlns:saml="`+saml2.AssertionNS, `xmlns:xs="http://www.w3.org/2001/XMLSchema"`, "Peter Skúšobný")
		testkit.WantNoText(t, xml, "added-by-the-browser")
		testkit.Must(verifier.Verify(testkit.Must(saml2.Parse([]byte(xml)))))
	}
}

func TestCapturedAssertionStandsAlone(t *testing.T) {
	t.Parallel()
	config := captureConfig(t, successAt)
	party := saml2.Party{
		EntityID: config.EntityID, Peer: testkit.Must(saml2.ReadMetadata(config.IdPMetadata, saml2.IdP)), AllowSHA1: true, Now: config.Now(),
	}
	root := testkit.Must(saml2.ParseResponse(decoded(t, "response-success.base64")))
	xml := party.StandAlone(testkit.Must(party.VerifyResponse(root, successRequest, "http://localhost:3000/auth/saml/callback")))
	testkit.Must(party.Verify(testkit.Must(saml2.Parse(xml))))
	// slovensko-sk-api keeps the same three.
	head, _, _ := strings.Cut(string(xml), ">")
	testkit.WantText(t, head, "<saml:Assertion ", "xmlns:saml=", "xmlns:dsig=", "xmlns:xsi=")
}

func TestAssertionIsKeptAsACredential(t *testing.T) {
	t.Parallel()
	s, store := newWatchedStore(t, keeping)
	b, _ := s.LogIn(upvstest.Delegated())
	xml := testkit.Must(s.SSO.Assertion(withCookies(t, s, b)))
	testkit.WantText(t, store.stored(t), `"assertion":"`)
	testkit.WantNoText(t, store.stored(t)+s.Log.Take(), "SignatureValue", base64.StdEncoding.EncodeToString(xml)[:24])

	store.gets.Store(0)
	if b.Get(s.URL).Want(t, 200, ""); store.gets.Load() != 1 {
		t.Errorf("an ordinary request makes %d reads", store.gets.Load())
	}

	wantNoAssertion(t, s, withCookies(t, s, testkit.NewBrowser(t)), "no credential")
	forged := withCookies(t, s, b)
	forged.Header.Set("Sec-Fetch-Site", "cross-site")
	wantNoAssertion(t, s, forged, "cross_origin")
	byToken := upvstest.Delegated()
	byToken.Scopes = []string{"read"}
	wantNoAssertion(t, s, upvstest.As(withCookies(t, s, b), byToken), "not from its session")
	wantNoAssertion(t, s, upvstest.As(withCookies(t, s, b), upvstest.Statutory()), "not from its session")
	testkit.Must(s.SSO.Assertion(upvstest.As(withCookies(t, s, b), upvstest.Delegated())))

	s.Clock.Advance(20*time.Minute - time.Second)
	testkit.Must(s.SSO.Assertion(withCookies(t, s, b)))
	s.Clock.Advance(time.Second)
	wantNoAssertion(t, s, withCookies(t, s, b), "expired")
	testkit.WantNoText(t, store.stored(t), `"assertion":"`)
	b.Get(s.URL).Want(t, 200, "")
}

func TestAssertionGoesWithItsSession(t *testing.T) {
	t.Parallel()
	idpLogout := func(s *testkit.Service, login saml2.Login) {
		idp := s.IdP(testkit.Key("idp"))
		testkit.NewBrowser(t).Send(testkit.Must(idp.LogoutRequest(idp.Peer.Logout[0], saml2.NewID(), login, "")))
	}
	for name, end := range map[string]func(*testkit.Service, *testkit.Browser, saml2.Login){
		"our logout": func(s *testkit.Service, b *testkit.Browser, _ saml2.Login) {
			b.Post(s.URL+"/saml/logout", url.Values{})
		},
		"the IdP's logout": func(s *testkit.Service, _ *testkit.Browser, login saml2.Login) { idpLogout(s, login) },
		"EndSessions": func(s *testkit.Service, _ *testkit.Browser, _ saml2.Login) {
			testkit.Must(0, s.SSO.EndSessions(t.Context(), upvstest.Self().Actor.ID))
		},
		"a step-up, and a logout of that": func(s *testkit.Service, b *testkit.Browser, _ saml2.Login) {
			x := s.Begin(b, "/level3")
			x.Deliver(b, x.Success(upvstest.Self())).Want(t, 303, "")
			idpLogout(s, x.Login)
		},
		"a refused step-up, and a logout of that": func(s *testkit.Service, b *testkit.Browser, _ saml2.Login) {
			x := s.Begin(b, "/level3")
			x.Deliver(b, x.Success(upvstest.LowLevel())).Want(t, 403, middleware.CodeInsufficientAuthentication)
			idpLogout(s, x.Login)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, store := newWatchedStore(t, keeping)
			b, login := s.LogIn(upvstest.LowLevel())
			r := withCookies(t, s, b)
			testkit.Must(s.SSO.Assertion(r))
			end(s, b, login)
			wantNoAssertion(t, s, r, "no credential")
			testkit.WantNoText(t, store.stored(t), `"assertion":"`)
		})
	}
}

func TestAssertionNeedsTheOptionAndTheStore(t *testing.T) {
	t.Parallel()
	s, store := newWatchedStore(t)
	b, _ := s.LogIn(upvstest.Self())
	_, err := s.SSO.Assertion(withCookies(t, s, b))
	testkit.WantError(t, err, "needs KeepAssertion")
	testkit.WantNoText(t, store.stored(t), `"assertion":"`)

	s, faulty := newFaultyStore(t, keeping)
	b, _ = s.LogIn(upvstest.Self())
	faulty.fail("Get")
	if _, err = s.SSO.Assertion(withCookies(t, s, b)); errors.Is(err, websso.ErrNoAssertion) {
		t.Error("an outage passes for an expired assertion")
	}
	testkit.WantError(t, err, "switched off")
}

func TestAnAssertionForOneUseIsNotKept(t *testing.T) {
	t.Parallel()
	s, store := newWatchedStore(t, keeping)
	b := testkit.NewBrowser(t)
	x := s.Begin(b, "/")
	assertion := x.Unsigned(upvstest.Self())
	assertion.SelectElement("Conditions").CreateElement("saml:OneTimeUse")
	x.Deliver(b, x.Wrap(x.Signed(assertion))).Want(t, 303, "")
	wantNoAssertion(t, s, withCookies(t, s, b), "forbid a second use")
	testkit.WantNoText(t, store.stored(t), `"assertion":"`)
}
