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

func ExampleAs_account() {
	auth, err := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{upvstest.Authenticator{}}})
	if err != nil {
		panic(err)
	}
	handler := auth.Required(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		fmt.Printf("%s, account %q\n", p.Delegation.Kind, p.Account())
	}))
	request := httptest.NewRequestWithContext(context.Background(), http.MethodGet, "/", nil)
	handler.ServeHTTP(httptest.NewRecorder(), upvstest.As(request, upvstest.Self()))

	accountant := upvstest.Delegated()
	accountant.Account = "17"
	handler.ServeHTTP(httptest.NewRecorder(), upvstest.As(request, accountant))
	// Output:
	// self, account ""
	// delegated, account "17"
}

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
