package middleware

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/go-chi/chi/v5"
	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// RequireSubject admits a request whose path parameter param is the subject's
// UUID, with hyphens, in either letter case. It must run after routing: in
// chi's With or under Route, or around the handler given to http.ServeMux.
//
// Put it on a form's page and on its POST. A form that was opened before a switch is then
// refused, also when the browser's Back button brings it up again.
//
// It does not check on what ground the actor acts for the subject, so add a delegation guard.
//
// Around a whole router it refuses everything, and the log says why. A handler should take the UUID
// from the principal, since the path may have it in capitals.
func RequireSubject(param string) func(http.Handler) http.Handler {
	if param == "" || strings.ContainsAny(param, "{}/ ") {
		panic(fmt.Sprintf("middleware: RequireSubject needs a parameter's bare name, not %q", param))
	}
	return guard("RequireSubject", glue.Need{}, func(r *http.Request, p claims.Principal) error {
		std := r.PathValue(param)
		byChi := chi.URLParam(r, param)
		value := cmp.Or(std, byChi)
		var problem string
		switch {
		case value == "":
			problem = "is not in the route, or the guard runs before routing"
		case byChi != "" && byChi != value: // the handler could read either
			problem = "has two values, in nested routers"
		case !isSubject(value, p):
			problem = "is not the subject's UUID"
		default:
			return nil
		}
		return &Refusal{Code: CodeSubjectMismatch, Cause: fmt.Errorf("the path parameter %s %s", param, problem)}
	})
}

// RequireSubjectFrom admits a request for which value returns the subject's UUID.
// Use it for a header, or for the parameter of another router.
//
// A hidden field of a form works too, but only on a page that loads session.js. After a switch,
// Back fetches the page anew with the new subject in that field, and the browser restores the old
// text around it. A subject in the page's URL, under [RequireSubject], needs no script.
//
// It does not check on what ground the actor acts for the subject, so add a delegation guard.
//
// If value reads a form, it reads the whole body, so put [http.MaxBytesHandler] outside the guard.
func RequireSubjectFrom(value func(*http.Request) string) func(http.Handler) http.Handler {
	if value == nil {
		panic("middleware: RequireSubjectFrom needs a function")
	}
	return guard("RequireSubjectFrom", glue.Need{}, func(r *http.Request, p claims.Principal) error {
		switch named := value(r); {
		case named == "" && exceededLimit(r) != nil:
			return &Refusal{Code: CodeTooLarge, Cause: exceededLimit(r), subjectUnreadable: true}
		case named == "": // switching to another subject would not help
			return &Refusal{Code: CodeSubjectMismatch, Cause: errors.New("the request names no subject where the guard looks, or its form cannot be read" + jsonBodyHint(r)), subjectUnreadable: true}
		case !isSubject(named, p):
			return &Refusal{Code: CodeSubjectMismatch, Cause: errors.New("the request names another subject")}
		}
		return nil
	})
}

// jsonBodyHint returns a hint for the log if r's body is JSON. The usual cause of a missing subject
// is a script that sends JSON to a guard that reads a form.
func jsonBodyHint(r *http.Request) string {
	if strings.Contains(strings.ToLower(r.Header.Get("Content-Type")), "json") {
		return "; its body is JSON"
	}
	return ""
}

// exceededLimit returns an error if r's body has gone over the limit of its http.MaxBytesReader. A
// read of zero bytes is enough to find out, because that reader repeats its error on every read.
func exceededLimit(r *http.Request) error {
	if r.Body == nil {
		return nil
	}
	_, err := r.Body.Read(nil)
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return fmt.Errorf("the body is over the limit of its http.MaxBytesReader: %w", err)
	}
	return nil
}

func isSubject(value string, p claims.Principal) bool {
	return p.Subject.ID != uuid.Nil && strings.EqualFold(value, p.Subject.ID.String())
}

// RequireSubjectType admits a subject of one of types. It refuses an unknown
// type, and so every token.
func RequireSubjectType(types ...claims.IdentityType) func(http.Handler) http.Handler {
	unknown := func(t claims.IdentityType) bool { return t.String() == claims.UnknownType.String() }
	if len(types) == 0 || slices.ContainsFunc(types, unknown) {
		panic(fmt.Sprintf("middleware: RequireSubjectType needs known types, not %v", types))
	}
	types = slices.Clone(types)
	return guard("RequireSubjectType", glue.Need{}, func(_ *http.Request, p claims.Principal) error {
		if t := p.SubjectType(); !slices.Contains(types, t) {
			return &Refusal{Code: CodeSubjectType, Cause: fmt.Errorf("the subject's type is %s, and not one of %v", t, types)}
		}
		return nil
	})
}
