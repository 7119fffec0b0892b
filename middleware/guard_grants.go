package middleware

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// RequireScope admits a token that has all of scopes. A SAML session has none.
func RequireScope(scopes ...string) func(http.Handler) http.Handler {
	if len(scopes) == 0 || slices.ContainsFunc(scopes, badScope) {
		panic(fmt.Sprintf("middleware: RequireScope needs scopes of visible ASCII, one to an argument, not %q", scopes))
	}
	refusal := Refusal{Code: CodeInsufficientScope, scope: strings.Join(scopes, " ")}
	return requireAll("RequireScope", scopes, claims.Principal.HasScope, refusal)
}

// RequireRole admits a principal that has all of roles.
func RequireRole(roles ...string) func(http.Handler) http.Handler {
	if len(roles) == 0 || slices.Contains(roles, "") {
		panic(fmt.Sprintf("middleware: RequireRole needs roles that are not empty, not %q", roles))
	}
	return requireAll("RequireRole", roles, claims.Principal.HasRole, Refusal{Code: CodeMissingRole})
}

// RequireAttribute admits a session whose SAML attribute name has any one of values, in the
// same letter case. A token has no attributes.
func RequireAttribute(name string, values ...string) func(http.Handler) http.Handler {
	if name == "" || len(values) == 0 || slices.ContainsFunc(values, func(v string) bool { return v == "" || v != strings.TrimSpace(v) }) {
		panic(fmt.Sprintf("middleware: RequireAttribute needs a name, and values that are neither empty nor padded, not %q and %q", name, values))
	}
	values = slices.Clone(values)
	return guard("RequireAttribute", glue.Need{}, func(_ *http.Request, p claims.Principal) error {
		if !slices.ContainsFunc(p.Attribute(name), func(value string) bool { return slices.Contains(values, value) }) {
			return fmt.Errorf("the attribute %s has none of the listed values", name)
		}
		return nil
	})
}

// requireAll returns a guard that answers with a copy of refusal unless the principal has every one
// of grants, which are roles or scopes.
func requireAll(name string, grants []string, has func(claims.Principal, string) bool, refusal Refusal) func(http.Handler) http.Handler {
	grants = slices.Clone(grants)
	return guard(name, glue.Need{}, func(_ *http.Request, p claims.Principal) error {
		for _, grant := range grants {
			if !has(p, grant) {
				refusal := refusal
				refusal.Cause = fmt.Errorf("the principal lacks %s", grant)
				return &refusal
			}
		}
		return nil
	})
}

// badScope reports whether scope breaks the grammar of RFC 6749, section 3.3.
func badScope(scope string) bool {
	return scope == "" || strings.ContainsFunc(scope, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' })
}
