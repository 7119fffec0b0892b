package main

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestInspectExplainsEachKindOfToken(t *testing.T) {
	idp, b := upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp")}), testkit.NewBrowser(t)
	r := testkit.Must(http.NewRequestWithContext(t.Context(), http.MethodPut, "https://api.example.sk/a", nil))
	idp.Prove(r, idp.Issue(upvstest.Delegated(), "api", upvstest.TokenOptions{DPoP: true, Certificate: testkit.Key("a").Leaf}), "n1")
	proof := tool(t, 0, "DPoP: "+r.Header.Get("DPoP"), "inspect")
	testkit.WantText(t, proof, "DPoP proof", "VERIFIED", "PUT https://api.example.sk/a", "n1")
	thumbprint := strings.Fields(strings.Split(proof, "\nKey ")[1])[0]
	testkit.WantText(t, tool(t, 1, r.Header.Get("DPoP")[:len(r.Header.Get("DPoP"))-10]+"AAAAAAAAAA", "inspect"), "FAILED")

	dir := t.TempDir()
	testkit.WritePair(t, dir, "idp")
	testkit.WantText(t, tool(t, 0, "Authorization: "+r.Header.Get("Authorization"), "inspect", "--jwks", dir+"/idp.crt"),
		"VERIFIED", accountant, "Bound to key   "+thumbprint, "Bound to cert", "package mtls")

	// The IdP issues the same kinds over HTTP.
	issued := b.Post(idp.URL()+"/token", url.Values{"persona": {"delegated"}, "audience": {"api"}, "format": {"opaque"}, "x5t": {"abc"}}, "DPoP", r.Header.Get("DPoP")).Body
	testkit.WantText(t, tool(t, 2, issued, "inspect"), "opaque token", "introspection endpoint")
	opaque := url.Values{"token": {strings.Split(issued, `"`)[3]}}
	ask := func() string { return b.Post(idp.URL()+"/introspect", opaque, "Authorization", "Basic YTpi").Body }
	testkit.WantText(t, tool(t, 0, ask(), "inspect"), "introspection reply", accountant, "Bound to key   "+thumbprint, "Bound to cert  abc")
	testkit.WantText(t, tool(t, 1, strings.Replace(ask(), `"token_type":"DPoP",`, "", 1), "inspect"), "may be of a refresh token")
	b.Post(idp.URL()+"/introspect", opaque).Want(t, 401, "")
	b.Post(idp.URL()+"/revoke", opaque).Want(t, 200, "")
	testkit.WantText(t, tool(t, 1, ask(), "inspect"), "not active")

	metadata := `{"resource":"https://api.example.sk","authorization_servers":["https://a.example"],"dpop_bound_access_tokens_required":true}`
	testkit.WantText(t, tool(t, 0, metadata, "inspect"), "resource metadata", "https://a.example", "required")
	testkit.WantText(t, tool(t, 2, strings.Replace(metadata, "}", ",\n}", 1), "inspect"), "not well-formed JSON, at line 2")
}

func TestInspectReadsWhatOtherIssuersWrite(t *testing.T) {
	reply := testkit.Claims("urn:issuer", time.Now()).With(testkit.JSON{"active": "true", "token_type": `"DPoP"`, "cnf": `{"jkt":"abc","kc-jkt-type":"DPoP"}`})
	flat := tool(t, 0, string(reply.Bytes()), "inspect")
	testkit.WantText(t, flat, accountant, "Bound to key   abc")
	testkit.WantNoText(t, flat, "claims_under")
	nested := reply.With(testkit.JSON{"act": "", "ext": `{"act":` + reply["act"] + `}`})
	testkit.WantText(t, tool(t, 0, string(nested.Bytes()), "inspect"), accountant, "claims_under")

	key := testkit.RSAKey("a")
	proof := key.SignRaw(testkit.JSON{"typ": `"dpop+jwt"`, "alg": testkit.Quote(key.Alg), "jwk": string(key.JWK())}.Bytes(),
		testkit.JSON{"jti": `"a"`, "htm": `"GET"`, "htu": `"https://api.example.sk"`, "ath": `"a"`, "iat": reply["iat"], "exp": reply["exp"]}.Bytes())
	testkit.WantText(t, tool(t, 0, proof, "inspect"), "by its own exp")
}
