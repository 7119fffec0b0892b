package introspect_test

import (
	"fmt"
	"maps"
	"net/http"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer/introspect"
	"github.com/upvsauth/upvsauth/upvstest"
)

// These shapes follow each product's source or manual. None of the products was run. Each
// is taken to be set up to add the profile's act, acr and delegation.
func TestShapesOfOtherIssuers(t *testing.T) {
	t.Parallel()
	const delegation = "slovensko.sk:delegation/delegation_type"
	now, person := testkit.Unix(new(issuer).clock.Now()), testkit.Claims(name, new(issuer).clock.Now())
	keycloak := edits{"typ": `"Bearer"`, "aud": `["my-api","account"]`, "azp": `"app"`, "realm_access": `{"roles":["clerk"]}`}
	keycloakDPoP := keycloak.With(edits{"typ": `"DPoP"`, "cnf": `{"jkt":` + thumbprint() + `,"kc-jkt-type":"DPoP"}`})
	hydra := edits{
		"act": "", "acr": "", delegation: "", "ext": string(edits{"act": person["act"], "acr": `"3"`, delegation: "1"}.Bytes()),
		"aud": `["my-api"]`, "client_id": `"app"`, "nbf": now,
	}
	listed := edits{"scope": `["read","write"]`, "nbf": now}
	for product, c := range map[string]struct {
		typ, under          string
		jwt, reply, refresh edits
	}{
		"Keycloak":      {"JWT", "", keycloak, keycloak.With(edits{"client_id": `"app"`, "username": `"jana"`}), edits{"typ": `"Refresh"`, "token_type": `"Refresh"`}},
		"Keycloak DPoP": {"JWT", "", keycloakDPoP, keycloakDPoP.With(edits{"token_type": `"DPoP"`}), edits{"typ": `"Offline"`, "token_type": `"Offline"`}},
		"Hydra":         {"JWT", "ext", hydra.With(edits{"scope": "", "scp": `["read","write"]`}), hydra.With(edits{"token_use": `"access_token"`}), edits{"token_use": `"refresh_token"`}},
		"Spring":        {"", "", listed, edits{"aud": `["my-api"]`, "client_id": `"my-api"`, "nbf": now}, edits{"token_type": "", "aud": "", "sub": "", "scope": ""}},
		"Duende":        {"at+jwt", "", listed, edits{"token_type": `"access_token"`, "client_id": `"app"`, "nbf": now}, edits{"token_type": `"refresh_token"`}},
	} {
		t.Run(product, func(t *testing.T) {
			i, api := start(t, withBindings, func(config *introspect.Config) { config.ClaimsUnder = c.under })
			key, header := testkit.RSAKey("a"), edits{"typ": ""}
			if c.typ != "" {
				header["typ"] = testkit.Quote(c.typ)
			}
			jwt := key.SignRaw(key.Header().With(header).Bytes(), person.With(c.jwt).Bytes())
			i.replies.Store(jwt, testkit.Body(i.active(c.reply)))
			send := func(api *testkit.API, token string) testkit.Page {
				if c.jwt["cnf"] != "" {
					return i.proven(api, token)
				}
				return api.Get("/", token)
			}
			pages := []testkit.Page{send(api, jwt), send(api, i.add(c.reply))}
			if c.under == "" { // package bearer would need a Map
				var config introspect.Config
				withBindings(&config)
				pages = append(pages, send(testkit.NewAPI(t).Serve(i.bySignature(config.Bindings...)), jwt))
			}
			for _, page := range pages {
				testkit.WantText(t, page.Want(t, 200, "").Body, fmt.Sprint(upvstest.Delegated().Principal()), "scopes=[read write]")
			}
			cause := "not an access token"
			if product == "Spring" {
				cause = "may be of a refresh token"
			}
			maps.Copy(c.reply, c.refresh)
			api.Refuses(send(api, i.add(c.reply)), 401, middleware.CodeInvalidToken, cause)
		})
	}
}

func TestNestedClaimsReplaceNothing(t *testing.T) {
	t.Parallel()
	i, api := start(t, func(c *introspect.Config) { c.ClaimsUnder = "ext" })
	act := edits{"act": "", "ext": `{"act":` + testkit.Claims(name, i.clock.Now())["act"] + `}`}
	api.Get("/", i.add(act)).Want(t, 200, "")
	api.Get("/", i.add(edits{"ext": `"text"`})).Want(t, 200, "")
	api.Get("/level4", i.add(edits{"acr": "", "ext": `{"acr":"4"}`})).Want(t, 200, "")
	api.Get("/level4", i.add(edits{"ext": `{"acr":"4"}`})).Want(t, 401, middleware.CodeInsufficientAuthentication)
	api.Get("/admin", i.add(edits{"scope": "", "ext": `{"scope":"admin"}`})).Want(t, 403, middleware.CodeInsufficientScope)
	for cause, e := range map[string]edits{
		"has no aud": {"aud": "", "ext": `{"aud":"my-api"}`}, "may be of a refresh": {"token_type": "", "ext": `{"token_type":"Bearer"}`},
		"proof is not checked": {"ext": `{"cnf":{"jkt":"a"}}`}, "is repeated": {"ext": `{"a":1,"a":2}`},
	} {
		api.Refuses(api.Get("/", i.add(e)), 401, middleware.CodeInvalidToken, cause)
	}
	i, api = start(t)
	api.Refuses(api.Get("/", i.add(act)), 401, middleware.CodeInvalidToken, "act is missing")
}

func TestSecretInBody(t *testing.T) {
	t.Parallel()
	i := &issuer{}
	serve := func(inBody bool) *testkit.API {
		config := i.config(name)
		config.SecretInBody, config.HTTPClient = inBody, &http.Client{Transport: testkit.Transport(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Authorization") != "" || r.PostFormValue("client_id") != config.ClientID || r.PostFormValue("client_secret") != config.ClientSecret {
				w.WriteHeader(http.StatusUnauthorized)
			}
			_, _ = w.Write(i.active(nil))
		})}
		return testkit.NewAPI(t).Serve(testkit.Must(introspect.New(config)))
	}
	serve(true).Get("/", "any").Want(t, 200, "")
	api := serve(false)
	api.Refuses(api.Get("/", "any"), 503, middleware.CodeUnavailable, "refuses our ClientID")
}

func TestInactiveStatus(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		option, status int
		body, cause    string
	}{
		{400, 400, `{"error":"invalid_request"}`, "not active"}, {404, 404, "", "not active"}, {401, 401, `{"active":false}`, "not active"},
		{0, 400, `{"error":"invalid_request"}`, "status 400"}, {400, 404, "", "status 404"}, {401, 401, "", "refuses our ClientID"},
		{400, 400, `{"error":"invalid_client"}`, "refuses our ClientID"}, {400, 400, `{"error":"unauthorized_client"}`, "refuses our ClientID"},
	} {
		i, api := start(t, func(config *introspect.Config) { config.InactiveStatus = c.option })
		api.Get("/", i.add(nil)).Want(t, 200, "")
		page := api.Get("/", i.answer(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(c.status)
			_, _ = w.Write([]byte(c.body))
		}))
		if c.cause == "not active" {
			api.Refuses(page, 401, middleware.CodeInvalidToken, c.cause)
		} else {
			api.Refuses(page, 503, middleware.CodeUnavailable, c.cause)
		}
	}
}
