package testkit

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

// StartExample serves an example API, and returns its URL and a source of
// Authorization headers.
func StartExample(t *testing.T, newHandler func(issuer string) (http.Handler, error)) (string, func(upvstest.Persona) string) {
	idp := upvstest.Start(t, upvstest.Config{Key: Key("idp")})
	server := httptest.NewServer(Must(newHandler(idp.URL())))
	t.Cleanup(server.Close)
	return server.URL, func(p upvstest.Persona) string { return "Bearer " + idp.Token(p, Audience) }
}

// CheckExampleAPI checks the API of examples/servemux-api, on any router.
func CheckExampleAPI(t *testing.T, newHandler func(issuer string) (http.Handler, error)) {
	url, bearer := StartExample(t, newHandler)
	b, company := NewBrowser(t), upvstest.Statutory().Subject.ID.String()
	consent := func(p upvstest.Persona) Page { return b.Post(url+"/consent", nil, "Authorization", bearer(p)) }
	file := func(p upvstest.Persona) Page { return b.Get(url+"/subjects/"+company, "Authorization", bearer(p)) }

	b.Post(url+"/consent", nil).Want(t, 401, middleware.CodeUnauthenticated)
	consent(upvstest.Self()).Want(t, 200, "")
	consent(upvstest.LowLevel()).Want(t, 401, middleware.CodeInsufficientAuthentication)
	consent(upvstest.Statutory()).Want(t, 403, middleware.CodeDelegationNotAllowed)
	WantText(t, file(upvstest.Statutory()).Want(t, 200, "").Body, company, `"statutory"`)
	file(upvstest.Delegated()).Want(t, 403, middleware.CodeDelegationNotAllowed)
	file(upvstest.Self()).Want(t, 403, middleware.CodeSubjectMismatch)
}
