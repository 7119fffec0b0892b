package upvstest_test

import (
	"encoding/base64"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func serviceOf(t *testing.T, config upvstest.Config) (*testkit.Service, *upvstest.IdP) {
	var idp *upvstest.IdP
	s := testkit.NewService(t, func(c *websso.Config) {
		config.Key, config.Now = testkit.Key("idp"), c.Now
		idp = upvstest.Start(t, config)
		c.IdPMetadata = idp.Metadata()
	})
	testkit.Must(0, idp.Register(testkit.Must(websso.Metadata(s.Config))))
	return s, idp
}

func TestSessionOfItsOwn(t *testing.T) {
	t.Parallel()
	s, _ := serviceOf(t, upvstest.Config{KeepSession: true})
	b := testkit.NewBrowser(t)
	open := func(path string) testkit.Page { return b.Follow(b.Get(s.URL + path)) }
	b.Follow(b.Pick(open("/"), "low-level"))
	testkit.WantText(t, open("/saml/login").Body, "level=1")
	b.Follow(b.Pick(open("/level3"), "statutory"))

	// The reused login is as old as it was, so a guard for a recent one forces another.
	s.Clock.Advance(6 * time.Minute)
	testkit.WantText(t, open("/saml/login").Body, "delegation=statutory")
	testkit.WantText(t, open("/recent").Body, "asks for a fresh login")

	switched := b.Follow(b.Post(s.URL+"/saml/switch", url.Values{"return": {"/back"}}))
	testkit.WantText(t, b.Follow(b.Pick(switched, "authority")).Body, "Eva Ukážková", "uri=/back")
}

func TestReusedLoginGainsNoTime(t *testing.T) {
	t.Parallel()
	s, _ := serviceOf(t, upvstest.Config{KeepSession: true})
	b := testkit.NewBrowser(t)
	open := func(path string) testkit.Page { return b.Follow(b.Get(s.URL + path)) }
	b.Follow(b.Pick(open("/"), "self"))

	s.Clock.Advance(15 * time.Minute)
	testkit.WantText(t, open("/saml/login").Body, "level=4")
	testkit.WantText(t, b.Get(s.URL+"/saml/session").Body, `"expires_in":300,`)

	// The service does not force this login, so the question is the IdP's own.
	s.Clock.Advance(45 * time.Minute)
	picker := open("/")
	testkit.WantText(t, picker.Body, "asks for a login")
	b.Follow(b.Pick(picker, "self"))
	testkit.WantText(t, b.Get(s.URL+"/saml/session").Body, `"expires_in":1200,`)
}

func TestLoginHelperOpensTheSessionOnlyIfAsked(t *testing.T) {
	t.Parallel()
	for keep, want := range map[bool]string{true: "delegation=self", false: "delegation=statutory"} {
		s, idp := serviceOf(t, upvstest.Config{KeepSession: keep})
		b := testkit.NewBrowser(t)
		for _, persona := range []upvstest.Persona{upvstest.Self(), upvstest.Statutory()} {
			b.LogInAt(idp, s.URL+"/saml/login", persona)
		}
		testkit.WantText(t, b.Get(s.URL).Body, want)
	}
}

// outline lists the names and algorithms under el.
func outline(el *etree.Element) string {
	text := el.Tag + el.SelectAttrValue("Algorithm", "") + el.SelectAttrValue("Type", "") + "("
	for _, child := range el.ChildElements() {
		text += outline(child)
	}
	return text + ")"
}

func TestMessagesHaveTheCapturedShape(t *testing.T) {
	t.Parallel()
	captured := testkit.Must(saml2.Parse(testkit.Must(base64.StdEncoding.DecodeString(string(testkit.Capture(t, "response-2024-encrypted.base64"))))))
	s, _ := serviceOf(t, upvstest.Config{})
	b := testkit.NewBrowser(t)
	ours := testkit.Receive(t, b.Pick(b.Follow(b.Get(s.URL)), "self").Next(), "Response").Root
	if got, want := outline(ours.SelectElement("EncryptedAssertion")), outline(captured.SelectElement("EncryptedAssertion")); got != want {
		t.Errorf("the envelope is\n%s, want\n%s", got, want)
	}
	if uri := ours.FindElement("//RetrievalMethod").SelectAttrValue("URI", ""); uri != "#"+ours.FindElement("//EncryptedKey").SelectAttrValue("Id", "") {
		t.Errorf("the RetrievalMethod names %s", uri)
	}

	assertion := testkit.Must(saml2.ReadAssertion(testkit.Must(saml2.Parse(testkit.Capture(t, "assertion-2022-websso-intact.xml")))))
	if got, want := upvstest.Self().Principal().AttributeNames(), testkit.Must(assertion.Principal(nil)).AttributeNames(); !slices.Equal(got, want) {
		t.Errorf("the attributes are\n%s, want\n%s", got, want)
	}
}

func TestNamesUnderLocalhost(t *testing.T) {
	t.Parallel()
	server := httptest.NewUnstartedServer(nil)
	defer server.Close()
	origin := "http://" + strings.Replace(server.Listener.Addr().String(), "127.0.0.1", "idp.localhost", 1)
	server.Config.Handler = testkit.Must(upvstest.NewIdP(upvstest.Config{URL: origin, Key: testkit.Key("idp")}))
	server.Start()
	s := testkit.NewService(t, func(c *websso.Config) {
		c.BaseURL, c.IdPMetadata, c.IdPMetadataURL = "http://app.localhost:8080", nil, origin+"/saml/metadata"
	})
	if err := s.SSO.Ready(t.Context()); err != nil {
		t.Error(err)
	}
	for _, host := range []string{"notlocalhost", "localhost.example", ".localhost"} {
		_, err := upvstest.NewIdP(upvstest.Config{URL: "http://" + host, Key: testkit.Key("idp")})
		testkit.WantError(t, err, "not an origin on loopback")
	}
}

func TestAuthenticatorTakesOnlyWhatAsHasMade(t *testing.T) {
	t.Parallel()
	auth := testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{upvstest.Authenticator{}}}))
	route := auth.Required(middleware.ForbidDelegation()(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
	r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)
	for status, r := range map[int]*http.Request{401: r, 200: upvstest.As(r, upvstest.Self()), 403: upvstest.As(r, upvstest.Delegated())} {
		w := httptest.NewRecorder()
		if route.ServeHTTP(w, r); w.Code != status {
			t.Errorf("got %d, want %d", w.Code, status)
		}
	}
}
