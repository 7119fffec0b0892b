package main

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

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
