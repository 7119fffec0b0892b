package bearer_test

import (
	"encoding/json"
	"net/http"
	"testing"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/cors"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/upvstest"
)

const appOrigin = "https://app.example.sk"

// newChiAPI has the CORS middleware of docs/tokens.md.
func newChiAPI(issuer string) (http.Handler, error) {
	tokens := testkit.Must(bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: issuer, Audiences: []string{testkit.Audience}}}}))
	auth, err := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{tokens}})
	if err != nil {
		return nil, err
	}
	show := func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		_ = json.NewEncoder(w).Encode(p)
	}
	r := chi.NewRouter()
	r.Use(cors.Handler(cors.Options{
		AllowedOrigins: []string{appOrigin},
		AllowedHeaders: []string{"Authorization", "Content-Type"},
		ExposedHeaders: []string{"WWW-Authenticate", "Retry-After"},
	}))
	r.Use(auth.Required)
	r.HandleFunc("/me", show)
	r.With(middleware.RequireMinACR(claims.Level3), middleware.ForbidDelegation()).Post("/consent", show)
	r.With(middleware.AllowDelegation(0), middleware.RequireSubject("id")).Get("/subjects/{id}", show)
	return r, nil
}

func TestTokensOnChi(t *testing.T) {
	t.Parallel()
	testkit.CheckExampleAPI(t, newChiAPI)
}

func TestCORSOutsideRequired(t *testing.T) {
	t.Parallel()
	url, authorization := testkit.StartExample(t, newChiAPI)
	send := func(method, origin string, headers ...string) testkit.Page {
		page := testkit.NewBrowser(t).Do(testkit.Must(http.NewRequestWithContext(t.Context(), method, url+"/me", nil)), append(headers, "Origin", origin)...)
		if readable := page.Header.Get("Access-Control-Allow-Origin") == origin; readable != (origin == appOrigin) {
			t.Errorf("%s from %s: readable is %v", method, origin, readable)
		}
		return page
	}
	for _, origin := range []string{appOrigin, "https://evil.invalid"} {
		preflight := send(http.MethodOptions, origin, "Access-Control-Request-Method", "GET", "Access-Control-Request-Headers", "authorization")
		if preflight.Want(t, 200, "").Body != "" {
			t.Error("a preflight reached the handler")
		}
	}
	send(http.MethodOptions, appOrigin).Want(t, 401, middleware.CodeUnauthenticated)
	testkit.WantText(t, send(http.MethodGet, appOrigin).Want(t, 401, middleware.CodeUnauthenticated).Header.Get("Access-Control-Expose-Headers"), "Www-Authenticate")
	send(http.MethodGet, appOrigin, "Authorization", authorization(upvstest.Self())).Want(t, 200, "")
}
