package upvstest_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func ExampleIdP_Login() {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}

	// In a test, upvstest.Start does this in one line.
	idpServer := httptest.NewUnstartedServer(nil)
	idp, err := upvstest.NewIdP(upvstest.Config{URL: "http://" + idpServer.Listener.Addr().String()})
	check(err)
	idpServer.Config.Handler = idp
	idpServer.Start()
	defer idpServer.Close()

	// The service needs its own URL before it has any routes.
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	defer server.Close()
	config := websso.Config{BaseURL: server.URL, EntityID: "test", IdPMetadata: idp.Metadata(), SigningKey: upvstest.NewKey()}
	sso, err := websso.New(config)
	check(err)
	defer func() { check(sso.Close()) }()
	auth, err := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{sso}})
	check(err)
	mux.Handle("/saml/", sso)
	mux.Handle("/page", auth.Required(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		_, _ = fmt.Fprint(w, p.Delegation)
	})))
	metadata, err := websso.Metadata(config)
	check(err)
	check(idp.Register(metadata))

	jar, err := cookiejar.New(nil)
	check(err)
	response, err := idp.Login(context.Background(), &http.Client{Jar: jar}, server.URL+"/page", upvstest.Statutory())
	check(err)
	defer func() { check(response.Body.Close()) }()
	page, err := io.ReadAll(response.Body)
	fmt.Println(string(page), err)
	// Output: statutory <nil>
}
