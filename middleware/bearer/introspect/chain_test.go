package introspect_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
)

func TestTheIssuersWordOnItsJWTIsFinal(t *testing.T) {
	t.Parallel()
	i := &issuer{}
	bySignature := testkit.Must(bearer.New(bearer.Config{
		Issuers: []bearer.Issuer{{URL: name, Audiences: []string{testkit.Audience}, Keys: testkit.RSAKey("a").JWK()}}, Now: i.clock.Now,
	}))
	api, token := testkit.NewAPI(t).Serve(i.authenticator(t), bySignature), testkit.RSAKey("a").Sign(testkit.Claims(name, i.clock.Now()))
	i.replies.Store(token, testkit.Body(i.active(nil)))
	api.Get("/", token).Want(t, 200, "")

	i.clock.Advance(time.Minute)
	i.replies.Store(token, http.NotFoundHandler())
	api.Refuses(api.Get("/", token), 503, middleware.CodeUnavailable, "404")
	i.replies.Delete(token)
	for range 2 { // the second answer is a remembered one
		api.Refuses(api.Get("/", token), 401, middleware.CodeInvalidToken, "not active")
	}
}

func TestAnIssuerIsNotAskedAboutAnothersKnownToken(t *testing.T) {
	t.Parallel()
	first, second := &issuer{}, &issuer{}
	api, token := testkit.NewAPI(t).Serve(first.authenticator(t), second.authenticator(t)), second.add(nil)
	api.Get("/", token).Want(t, 200, "")
	first.wantAsked(t, 1)
	for range 3 {
		first.clock.Advance(20 * time.Second)
		second.clock.Advance(20 * time.Second)
		api.Get("/", token).Want(t, 200, "")
	}
	first.wantAsked(t, 0)
	second.replies.Delete(token)
	second.clock.Advance(time.Minute)
	api.Refuses(api.Get("/", token), 401, middleware.CodeInvalidToken, "not active")
}
