package upvstest_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func ExampleAs() {
	r := upvstest.As(httptest.NewRequestWithContext(context.Background(), http.MethodGet, "/", nil), upvstest.Delegated())

	p, _ := authctx.From(r.Context())
	fmt.Println(p.Actor.Name, "for", p.Subject.Name, p.Delegation, p.Level)
	// Output: Peter Skúšobný for Príklad s.r.o. delegated(1) 3
}

func start(t *testing.T, config upvstest.Config, post bool) (*upvstest.IdP, *testkit.Service) {
	config.Now, config.Key = new(testkit.Clock).Now, testkit.Key("idp")
	idp := upvstest.Start(t, config)
	s := testkit.NewService(t, func(c *websso.Config) { c.IdPMetadata, c.PreferPOST = idp.Metadata(), post })
	if err := idp.Register(testkit.Must(websso.Metadata(s.Config))); err != nil {
		t.Fatal(err)
	}
	return idp, s
}

func TestPersonasInBothProtocols(t *testing.T) {
	t.Parallel()
	for want, persona := range map[string]upvstest.Persona{
		"delegation=self level=4": upvstest.Self(), "delegation=statutory level=4": upvstest.Statutory(),
		"delegation=delegated(1) level=3": upvstest.Delegated(), "delegation=self level=1": upvstest.LowLevel(),
	} {
		idp, s := start(t, upvstest.Config{}, persona.Level == 4)
		response, err := idp.Login(t.Context(), &http.Client{Jar: testkit.Must(cookiejar.New(nil))}, s.URL+"/page", persona)
		if err != nil {
			t.Fatal(err)
		}
		testkit.WantText(t, string(testkit.Must(io.ReadAll(response.Body))), want, fmt.Sprint(persona.Principal()), "uri=/page")
		_ = response.Body.Close()

		var answer struct {
			AccessToken string `json:"access_token"`
		}
		page := testkit.NewBrowser(t).Post(idp.URL()+"/token", url.Values{"persona": {persona.Name}, "audience": {"api"}, "scope": {"a b"}})
		if err := json.Unmarshal([]byte(page.Body), &answer); err != nil {
			t.Fatal(err)
		}
		tokens := testkit.Must(bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: idp.URL(), Audiences: []string{"api"}, RequireATJWT: true}}, Now: s.Clock.Now}))
		p := testkit.Must(tokens.Authenticate(&http.Request{Header: http.Header{"Authorization": {"Bearer " + answer.AccessToken}}}))
		_ = tokens.Close()
		if fmt.Sprint(p) != fmt.Sprint(persona.Principal()) || !p.HasScope("b") || !p.HasRole("R_MDURZ_READER") {
			t.Errorf("the token gives %v", p)
		}
	}
}

// press submits the page's form with one of its buttons.
func press(b *testkit.Browser, page testkit.Page, name, value string) testkit.Page {
	action, fields := dev.ReadForm([]byte(page.Body))
	fields.Set(name, value)
	return b.Post(testkit.Must(page.URL.Parse(action)).String(), fields)
}

func TestPages(t *testing.T) {
	t.Parallel()
	for _, binding := range []string{"Redirect", "POST"} {
		idp, s := start(t, upvstest.Config{PlainAssertions: binding == "POST"}, binding == "POST")
		b := testkit.NewBrowser(t)
		picker := func() testkit.Page { return b.Follow(b.Get(s.URL+"/saml/login?level=3")).Want(t, 200, "") }
		testkit.WantText(t, picker().Body, "at level 3 or higher", "Below the level asked for")
		testkit.WantText(t, b.Follow(press(b, picker(), "refuse", "NoAuthnContext")).Body, "Requester/NoAuthnContext")
		testkit.WantText(t, b.Follow(press(b, picker(), "refuse", "AuthnFailed")).Body, "Responder/AuthnFailed")

		answer := press(b, picker(), "persona", "statutory")
		if encrypted := testkit.Receive(t, answer.Next(), "Response").Root.SelectElement("EncryptedAssertion") != nil; encrypted == (binding == "POST") {
			t.Errorf("encrypted: %v", encrypted)
		}
		testkit.WantText(t, b.Follow(answer).Body, "delegation=statutory")
		testkit.WantText(t, b.Follow(press(b, b.Get(idp.URL()), "binding", binding)).Body, "answered with status Success")
		if s.LoggedIn(b) {
			t.Error("the IdP's logout did not end the session")
		}

		b.Follow(press(b, picker(), "persona", "self"))
		testkit.WantText(t, b.Follow(b.Post(s.URL+"/saml/logout", url.Values{"return": {"/optional"}})).Body, "uri=/optional")
		testkit.WantText(t, b.Get(idp.URL()).Body, "No one is logged in")
	}
}

func TestIdPRefusesWhatUPVSWould(t *testing.T) {
	t.Parallel()
	idp, s := start(t, upvstest.Config{}, false)
	b := testkit.NewBrowser(t)
	request := b.Get(s.URL + "/saml/login").Next().URL
	b.Get(request).Want(t, 200, "")
	testkit.WantText(t, b.Get(strings.Split(request, "&SigAlg")[0]).Want(t, 400, "").Body, "not signed")
	for cause, edit := range map[string]func(*websso.Config){
		"is not registered":       func(c *websso.Config) { c.EntityID = "other" },
		"Check SigningKey":        func(c *websso.Config) { c.SigningKey = testkit.Key("stranger") },
		"Check BaseURL and Paths": func(c *websso.Config) { c.Paths.ACS = "/saml/other" },
	} {
		other := testkit.NewService(t, func(c *websso.Config) { c.IdPMetadata = idp.Metadata() }, edit)
		testkit.WantText(t, b.Follow(b.Get(other.URL+"/saml/login")).Want(t, 400, "").Body, cause)
	}
	testkit.WantText(t, b.Post(idp.URL()+"/token", nil).Want(t, 400, "").Body, "persona must be one of: self,", "audience is missing")
}

func TestConfigNamesEveryFault(t *testing.T) {
	t.Parallel()
	_, err := upvstest.NewIdP(upvstest.Config{
		URL: "https://idp.invalid", ServiceMetadataURLs: []string{"https://sp.invalid"},
		Personas: []upvstest.Persona{upvstest.Self(), upvstest.Self(), {Name: "empty"}},
	})
	testkit.WantError(t, err, "URL is not an origin on loopback", "ServiceMetadataURLs[0]", "persona 2 has no name of its own", `persona "empty"`, "nil UUID")
}

func TestThePeopleWhomServicesMeet(t *testing.T) {
	t.Parallel()
	_, s := start(t, upvstest.Config{}, false)
	for _, c := range []struct {
		persona upvstest.Persona
		want    string
	}{
		{upvstest.Foreigner(), `self natural_person ico="" suffix="" birth number=false pco=[]`},
		{upvstest.SoleTrader(), `statutory legal_person ico="00000010" suffix="" birth number=true pco=[0000000008]`},
		{upvstest.Partial(), `delegated(2) legal_person ico="00000002" suffix="" birth number=true pco=[0000000011]`},
		{upvstest.Unit(), `statutory legal_person ico="00000002" suffix="10001" birth number=true pco=[0000000001]`},
	} {
		p := c.persona.Principal()
		ico, suffix := p.Subject.ICO()
		_, born := p.Actor.BirthNumber()
		if got := fmt.Sprintf("%v %v ico=%q suffix=%q birth number=%t pco=%v", p.Delegation, p.SubjectType(), ico, suffix, born, p.Attribute("Actor.PCO")); got != c.want {
			t.Errorf("%s is %s", c.persona.Name, got)
		}
		b := testkit.NewBrowser(t)
		testkit.WantText(t, b.Follow(b.Pick(b.Follow(b.Get(s.URL+"/page")), c.persona.Name)).Body, fmt.Sprint(p))
	}
}
