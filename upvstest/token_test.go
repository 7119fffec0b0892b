package upvstest_test

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/upvstest"
)

func tokenAPI(t *testing.T, idp *upvstest.IdP, mapper func([]byte) (claims.Principal, error)) *testkit.API {
	tokens := testkit.Must(bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: idp.URL(), Audiences: []string{"api"}, Map: mapper}}}))
	t.Cleanup(func() { _ = tokens.Close() })
	return testkit.NewAPI(t).Serve(tokens)
}

func TestAsTokenGivesATokensPrincipal(t *testing.T) {
	t.Parallel()
	r, persona := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil), upvstest.Delegated()
	p := testkit.Must(upvstest.Authenticator{}.Authenticate(upvstest.AsToken(r, persona)))
	if p.Source != claims.SourceJWT || p.Actor != (claims.Identity{ID: persona.Actor.ID}) || p.Subject.ID != persona.Subject.ID ||
		p.Delegation.Code != 1 || p.Level != persona.Level || p.Claim("client_id") == nil || len(p.AttributeNames()) > 0 {
		t.Errorf("got %v from %s", p, p.Source)
	}
	if p, _ := authctx.From(upvstest.As(r, persona).Context()); p.Source != claims.SourceSAML {
		t.Errorf("As gives a principal from %s", p.Source)
	}
}

func TestExpiredToken(t *testing.T) {
	t.Parallel()
	idp := upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp")})
	api := tokenAPI(t, idp, nil)
	api.Get("/", idp.Token(upvstest.Self(), "api")).Want(t, 200, "")
	api.Refuses(api.Get("/", idp.Issue(upvstest.Self(), "api", upvstest.TokenOptions{Expired: true})), 401, middleware.CodeInvalidToken, "has expired")
	for expired, want := range map[bool]string{false: `"active":true`, true: `"active":false`} {
		token := idp.Issue(upvstest.Self(), "api", upvstest.TokenOptions{Opaque: true, Expired: expired})
		testkit.WantText(t, testkit.NewBrowser(t).Post(idp.URL()+"/introspect", url.Values{"token": {token}}, "Authorization", basic("a:b")).Body, want)
	}
}

func basic(pair string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte(pair)) }

func TestClientCredentials(t *testing.T) {
	t.Parallel()
	idp := upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp")})
	ask := func(extra string, headers ...string) testkit.Page {
		return testkit.NewBrowser(t).Post(idp.URL()+"/token", testkit.Must(url.ParseQuery("grant_type=client_credentials&audience=api&scope=read"+extra)), headers...)
	}
	tokenOf := func(page testkit.Page) string {
		var answer struct {
			Token string `json:"access_token"`
		}
		testkit.Must(0, json.Unmarshal([]byte(page.Body), &answer))
		return answer.Token
	}
	var seen testkit.Log
	plain, mapped := tokenAPI(t, idp, nil), tokenAPI(t, idp, func(payload []byte) (claims.Principal, error) {
		_, err := seen.Write(payload)
		return upvstest.Technical().Principal(), err
	})
	for _, token := range []string{
		idp.Issue(upvstest.Persona{Scopes: []string{"read"}}, "api", upvstest.TokenOptions{Client: "urn:billing"}),
		tokenOf(ask("&client_id=urn:billing")),
		tokenOf(ask("", "Authorization", basic("urn%3Abilling:any"))),
	} {
		plain.Refuses(plain.Get("/", token), 401, middleware.CodeInvalidToken, "act is missing")
		mapped.Get("/", token).Want(t, 200, "")
		payload := seen.Take()
		testkit.WantText(t, payload, `"sub":"urn:billing"`, `"client_id":"urn:billing"`, `"scope":"read"`)
		testkit.WantNoText(t, payload, `"acr"`, "auth_time", "delegation")
	}
	testkit.WantText(t, ask("").Body, "client_id is missing")
	plain.Get("/", tokenOf(ask("&client_id=billing&persona=self"))).Want(t, 200, "")
}
