package routers

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestRouters(t *testing.T) {
	gin.SetMode(gin.TestMode)
	auth := testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{upvstest.Authenticator{}}}))
	company, sso := upvstest.Statutory().Subject.ID.String(), testkit.NewService(t).SSO
	for name, router := range map[string]http.Handler{"gin": Gin(auth, sso), "echo": Echo(auth, sso)} {
		get := func(path string, persona ...upvstest.Persona) string {
			w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), http.MethodGet, path, nil)
			if len(persona) > 0 {
				r = upvstest.As(r, persona[0])
			}
			router.ServeHTTP(w, r)
			return w.Body.String()
		}
		if got := get("/subjects/"+company, upvstest.Statutory()); got != "the file of "+company {
			t.Errorf("%s: the director gets %s", name, got)
		}
		for code, got := range map[string]string{
			"unauthenticated":        get("/subjects/" + company),
			"delegation_not_allowed": get("/subjects/"+company, upvstest.Delegated()),
			"subject_mismatch":       get("/subjects/"+company, upvstest.Self()),
		} {
			if !strings.Contains(got, code) || strings.Contains(got, "the file of") {
				t.Errorf("%s: want only %s, got %s", name, code, got)
			}
		}
		testkit.WantText(t, get("/saml/metadata"), "SPSSODescriptor")
	}
}

// This is the mistake that ginWrap is there to prevent.
func TestGinsOwnWrappingRunsTheHandlerAfterARefusal(t *testing.T) {
	gin.SetMode(gin.TestMode)
	auth := testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{upvstest.Authenticator{}}}))
	r, w := gin.New(), httptest.NewRecorder()
	r.GET("/", gin.WrapH(auth.Required(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))), func(c *gin.Context) {
		c.String(http.StatusOK, "the secret")
	})
	r.ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil))
	testkit.WantText(t, w.Body.String(), "unauthenticated", "the secret")
}
