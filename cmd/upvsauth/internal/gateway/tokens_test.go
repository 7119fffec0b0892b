package gateway_test

import (
	"crypto/tls"
	"encoding/base64"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

const issuers = `  issuers: [{url: "$IDP", audiences: [my-api]}]` + "\n"

func TestProofIsJudgedAgainstTheOriginalRequest(t *testing.T) {
	t.Setenv("NONCE_KEY", strings.Repeat("01", 32))
	r := newRig(t, issuers, issuers+"  dpop: {nonce_key: {env: NONCE_KEY}}\n  resource: {scopes: [read]}\n")
	token := r.idp.Issue(upvstest.Self(), "my-api", upvstest.TokenOptions{DPoP: true})
	prove := func(method, url, nonce string) []string {
		request := testkit.Must(http.NewRequestWithContext(t.Context(), method, url, nil))
		r.idp.Prove(request, token, nonce)
		return []string{"Authorization: DPoP " + token, "DPoP: " + request.Header.Get("DPoP")}
	}
	r.inEveryMode(func(t *testing.T, send sender) {
		nonce := send("POST /consent", prove("POST", r.url+"/consent", "")...).Want(t, 401, middleware.CodeUseProofNonce).Header.Get("DPoP-Nonce")
		send("POST /consent", prove("GET", r.url+"/consent", nonce)...).Want(t, 401, middleware.CodeInvalidProof)
		send("GET /page", prove("GET", "http://"+r.internal+"/auth/caddy", nonce)...).Want(t, 401, middleware.CodeInvalidProof)
		testkit.WantText(t, r.log.Take(), "htm is not", "htu is not")

		once := prove("POST", r.url+"/consent", nonce)
		send("POST /consent?a=1", once...).Want(t, 200, "")
		testkit.Must(0, r.server.Reload(t.Context()))
		send("POST /consent?a=1", once...).Want(t, 401, middleware.CodeInvalidProof)
		testkit.WantText(t, r.log.Take(), "is replayed")
	})
	const path = "/.well-known/oauth-protected-resource"
	testkit.WantText(t, r.ask("nginx", "GET /").Header.Get("WWW-Authenticate"), `Bearer resource_metadata="`+r.url+path+`", DPoP algs=`)
	testkit.WantText(t, r.raw(r.public, "GET "+path).Want(t, 200, "").Body, `"resource":"`+r.url+`"`, r.idp.URL(), "read")
}

func TestFixedKeysAndIntrospectionHaveKeys(t *testing.T) {
	t.Setenv("SECRET", "s")
	r := newRig(t, issuers, `  issuers: [{url: "urn:fixed", audiences: my-api, keys: a.crt, scope_claim: scp, roles_claim: [realm, roles], levels: {gold: 4}}]
  introspection: [{issuer: "$IDP", url: "$IDP/introspect", client_id: a, client_secret: {env: SECRET}, audiences: my-api, cache_for: 5s}]
`)
	fixed := testkit.RSAKey("a").Sign(testkit.Claims("urn:fixed", r.clock.Now()).With(testkit.JSON{"acr": `"gold"`, "scp": `"x"`, "realm": `{"roles":["y"]}`}))
	if got := r.ask("caddy", "GET /", "Authorization: Bearer "+fixed).Header; got.Get("Upvs-Level")+got.Get("Upvs-Scopes")+got.Get("Upvs-Roles") != "4xy" {
		t.Errorf("%v", got)
	}
	opaque := r.idp.Issue(upvstest.Self(), "my-api", upvstest.TokenOptions{Opaque: true})
	testkit.Must(r.verify(r.signedFor("Authorization: Bearer " + opaque)))
	r.idp.Revoke(opaque)
	r.clock.Advance(5 * time.Second)
	r.ask("caddy", "GET /", "Authorization: Bearer "+opaque).Want(t, 401, middleware.CodeInvalidToken)
	r.inside("/readyz").Want(t, 200, "")
}

func TestIntrospectionOfAnIssuerWithHabitsOfItsOwn(t *testing.T) {
	t.Setenv("SECRET", "s")
	person := testkit.Claims("urn:own", time.Time{})
	reply := testkit.JSON{"active": "true", "token_use": `"access_token"`, "aud": person["aud"], "sub": person["sub"], "ext": string(person.Bytes())}
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.PostFormValue("client_secret") != "s":
			w.WriteHeader(http.StatusUnauthorized)
		case r.PostFormValue("token") != "known":
			w.WriteHeader(http.StatusBadRequest)
		default:
			_, _ = w.Write(reply.Bytes())
		}
	}))
	defer issuer.Close()
	r := newRig(t, issuers, `  introspection: [{issuer: "urn:own", url: "`+issuer.URL+`", client_id: a, client_secret: {env: SECRET}, audiences: my-api,
    secret_in_body: true, claims_under: ext, inactive_status: 400}]
`)
	r.ask("caddy", "GET /", "Authorization: Bearer known").Want(t, 200, "")
	r.ask("caddy", "GET /", "Authorization: Bearer unknown").Want(t, 401, middleware.CodeInvalidToken)
	testkit.WantText(t, r.log.Take(), "not active")
}

func TestCertificateBoundTokens(t *testing.T) {
	t.Parallel()
	bound := func(r *rig) string {
		return "Bearer " + r.idp.Issue(upvstest.Self(), "my-api", upvstest.TokenOptions{Certificate: testkit.Key("b").Leaf})
	}
	r := newRig(t, issuers, issuers+"  certificates: {header: Client-Cert}\ntrusted_proxies: 127.0.0.1\n",
		"routes:\n", "routes:\n  - {match: DELETE /public/varied, delegation: any}\n")
	header := "Client-Cert: :" + base64.StdEncoding.EncodeToString(testkit.Key("b").Leaf.Raw) + ":"
	r.inEveryMode(func(t *testing.T, send sender) {
		if got := send("GET /", "Authorization: "+bound(r), header).Want(t, 200, ""); strings.Contains(got.Body, "Client-Cert") {
			t.Error("the service gets the header")
		}
		send("GET /", "Authorization: "+bound(r)).Want(t, 401, middleware.CodeInvalidToken)
	})
	r.pages.HandleFunc("/public/varied", answerWithQuery)
	r.pages.HandleFunc("/hinted", func(w http.ResponseWriter, request *http.Request) {
		w.WriteHeader(http.StatusEarlyHints)
		answerWithQuery(w, request)
	})
	for _, path := range []string{"/public/varied", "/hinted"} {
		for want, sent := range map[string][]string{
			"Client-Cert|Accept": {"Authorization", bound(r), "Client-Cert", strings.TrimPrefix(header, "Client-Cert: ")},
			"Accept":             {"Authorization", "Bearer " + r.idp.Token(upvstest.Self(), "my-api")},
		} {
			page := testkit.NewBrowser(t).Post("http://"+r.public+path+"?Vary=Accept", url.Values{"_method": {"DELETE"}}, sent...)
			if got := page.Want(t, 200, "").Header["Vary"]; strings.Join(got, "|") != want {
				t.Errorf("%s has Vary %q, and not %q", path, got, want)
			}
		}
	}

	r = newRig(t, issuers, issuers+"  certificates: {required: true}\ntls: {key: a.key, certificate: a.crt}\n")
	for name, status := range map[string]int{"b": 200, "a": 401} {
		b := testkit.NewBrowser(t)
		b.Client.Transport = &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{
			InsecureSkipVerify: true, Certificates: []tls.Certificate{testkit.Key(name)}, //nolint:gosec // the test's own server
		}}
		if got := b.Get("https://"+r.public, "Authorization", bound(r)).Status; got != status {
			t.Errorf("with the certificate %s: %d", name, got)
		}
	}
}
