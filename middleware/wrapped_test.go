package middleware_test

import (
	"net/http"
	"testing"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// These embed one of ours, and have an Authenticate of their own. The slice makes them
// impossible to compare.
type (
	bannedTokens struct {
		*bearer.Authenticator
		_ []string
	}
	bannedSessions struct{ *websso.SSO }
)

var errBanned = &middleware.Refusal{Code: middleware.CodeForbidden}

func (bannedTokens) Authenticate(*http.Request) (p claims.Principal, _ error)   { return p, errBanned }
func (bannedSessions) Authenticate(*http.Request) (p claims.Principal, _ error) { return p, errBanned }

func TestAWrapperOfOurAuthenticatorIsAskedItself(t *testing.T) {
	t.Parallel()
	s, key := testkit.NewService(t), testkit.RSAKey("a")
	tokens := testkit.Must(bearer.New(bearer.Config{
		Issuers: []bearer.Issuer{{URL: "urn:issuer", Audiences: []string{testkit.Audience}, Keys: key.JWK()}}, Now: s.Clock.Now,
	}))
	b, _ := s.LogIn(upvstest.Self())
	send := func(a middleware.Authenticator) testkit.Page {
		return b.Do(testkit.NewAPI(t).Serve(a).Request("/", key.Sign(testkit.Claims("urn:issuer", s.Clock.Now()))))
	}
	send(tokens).Want(t, 200, "")
	send(s.SSO).Want(t, 200, "")
	send(bannedTokens{Authenticator: tokens}).Want(t, 403, middleware.CodeForbidden)
	send(bannedSessions{s.SSO}).Want(t, 403, middleware.CodeForbidden)
}
