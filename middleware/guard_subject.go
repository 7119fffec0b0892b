package middleware

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"

	"github.com/go-chi/chi/v5"
	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/login"
)

// RequireSubject admits a request whose path parameter param is the subject's
// UUID, with hyphens, in either letter case. It must run after routing: in
// chi's With or under Route, or around the handler given to http.ServeMux.
//
// It does not ask on what ground the actor acts; add a delegation guard.
func RequireSubject(param string) func(http.Handler) http.Handler {
	if param == "" || strings.ContainsAny(param, "{}/ ") {
		panic(fmt.Sprintf("middleware: RequireSubject needs a parameter's bare name, not %q", param))
	}
	return guard("RequireSubject", login.Need{}, func(r *http.Request, p claims.Principal) error {
		std, byChi := r.PathValue(param), chi.URLParam(r, param)
		value := cmp.Or(std, byChi)
		var problem string
		switch {
		case value == "":
			problem = "is not in the route, or the guard runs before routing"
		case byChi != "" && byChi != value: // the handler could read either
			problem = "has two values, in nested routers"
		case p.Subject.ID == uuid.Nil || !strings.EqualFold(value, p.Subject.ID.String()):
			problem = "is not the subject's UUID"
		default:
			return nil
		}
		return &Refusal{Code: CodeSubjectMismatch, Cause: fmt.Errorf("the path parameter %s %s", param, problem)}
	})
}
