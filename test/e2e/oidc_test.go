package e2e

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestOIDCProvider(t *testing.T) {
	const api = "urn:my-api"
	port := proc.Port(t)
	issuer := "http://127.0.0.1:" + port
	start := func() func() {
		return proc.Serve(t, proc.Command(t, nil, "node", "oidc-provider/server.js", port), port)
	}
	token := func(resource string) *http.Request {
		page := testkit.NewBrowser(t).Post(issuer+"/token", url.Values{"grant_type": {"client_credentials"}, "resource": {resource}, "scope": {"read"}},
			"Accept", "application/json", "Connection", "close", "Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte("client:only-for-this-test")))
		var answer struct {
			Token string `json:"access_token"`
		}
		if err := json.Unmarshal([]byte(page.Want(t, 200, "").Body), &answer); err != nil {
			t.Fatal(err)
		}
		return &http.Request{Header: http.Header{"Authorization": {"Bearer " + answer.Token}}}
	}
	tokens := testkit.Must(bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: issuer, Audiences: []string{api}, RequireATJWT: true}}}))
	defer func() { _ = tokens.Close() }()
	passes := func(r *http.Request) {
		t.Helper()
		if p, err := tokens.Authenticate(r); err != nil || fmt.Sprint(p) != fmt.Sprint(upvstest.Delegated().Principal()) || !p.HasScope("read") {
			t.Fatalf("%v, %v", p, err)
		}
	}

	stop := start()
	old := token(api)
	passes(old)
	_, err := tokens.Authenticate(token("urn:other-api"))
	testkit.WantError(t, err, "aud names none")

	stop()
	start()
	passes(token(api))
	_, err = tokens.Authenticate(old)
	testkit.WantError(t, err, "no usable key")
}
