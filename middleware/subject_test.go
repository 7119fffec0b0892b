package middleware_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestStaleTabIsRefused(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	field := middleware.RequireSubjectFrom(func(r *http.Request) string { return r.PostFormValue("subject") })
	address := a.serve(a.auth.Required(field(show)))
	b, _ := a.LogIn(upvstest.Statutory())
	post := func(subject string) testkit.Page { return b.Post(address, url.Values{"subject": {subject}}) }
	company := upvstest.Statutory().Subject.ID.String()
	post(company).Want(t, 200, "")
	post(strings.ToUpper(company)).Want(t, 200, "")

	stale := post(upvstest.Self().Subject.ID.String()).Want(t, 403, middleware.CodeSubjectMismatch)
	testkit.WantText(t, stale.Body, "filled in for someone else", `id="switch"`, `id="resend"`)
	testkit.WantText(t, a.Log.Take(), "names another subject")
	for _, spelling := range []string{strings.ReplaceAll(company, "-", ""), "{" + company + "}", company + " "} {
		post(spelling).Want(t, 403, middleware.CodeSubjectMismatch)
	}

	// No switch could mend a form without the field, so none is offered.
	missing := post("").Want(t, 403, middleware.CodeSubjectMismatch)
	testkit.WantText(t, missing.Body, "could not read", "Back to the service")
	testkit.WantNoText(t, missing.Body, `id="switch"`, `id="resend"`)
	testkit.WantText(t, a.Log.Take(), "names no subject")
}

func TestFormOverItsLimitIsCalledTooLarge(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	field := middleware.RequireSubjectFrom(func(r *http.Request) string { return r.PostFormValue("subject") })
	address := a.serve(http.MaxBytesHandler(a.auth.Required(field(show)), 1000))
	b, _ := a.LogIn(upvstest.Self())
	post := func(size int) testkit.Page {
		return b.Post(address, url.Values{"subject": {upvstest.Self().Subject.ID.String()}, "text": {strings.Repeat("a", size)}})
	}
	post(900).Want(t, 200, "")
	page := post(1000).Want(t, 413, middleware.CodeTooLarge)
	testkit.WantText(t, page.Body+a.Log.Take(), "Back button", "over the limit")
	testkit.WantNoText(t, page.Body, `id="resend"`)
}

func TestRequireSubjectType(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	address := a.serve(a.auth.Required(middleware.RequireSubjectType(claims.LegalPerson, claims.PublicAuthority)(show)))
	get := func(p upvstest.Persona) testkit.Page {
		b, _ := a.LogIn(p)
		return b.Get(address, "Accept", "application/json")
	}
	get(upvstest.Statutory()).Want(t, 200, "")
	get(upvstest.Authority()).Want(t, 200, "")
	if refused := get(upvstest.Self()).Want(t, 403, middleware.CodeSubjectType); refused.Problem().SwitchURL == "" {
		t.Error("no switch is offered")
	}
	testkit.WantText(t, a.Log.Take(), "type is natural_person")

	odd := upvstest.Statutory()
	odd.Attributes = map[string][]string{"Subject.IdentityType": {"4"}}
	get(odd).Want(t, 403, middleware.CodeSubjectType)
	a.call(address, a.bearer(testkit.JSON{"Subject.IdentityType": `"2"`})).Want(t, 403, middleware.CodeSubjectType)
	if log := a.Log.Take(); strings.Count(log, "type is unknown") != 2 {
		t.Error(log)
	}
}

func TestSubjectGuardsRefuseBadArguments(t *testing.T) {
	t.Parallel()
	for name, build := range map[string]func(){
		"needs a function":       func() { middleware.RequireSubjectFrom(nil) },
		"known types, not []":    func() { middleware.RequireSubjectType() },
		"not [unknown]":          func() { middleware.RequireSubjectType(claims.UnknownType) },
		"[legal_person unknown]": func() { middleware.RequireSubjectType(claims.LegalPerson, 4) },
	} {
		func() {
			defer func() {
				text, _ := recover().(string)
				testkit.WantText(t, text, name)
			}()
			build()
		}()
	}
}
