package middleware

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// ForbidDelegation admits only people who act for themselves.
func ForbidDelegation() func(http.Handler) http.Handler {
	return allowDelegation("ForbidDelegation", nil)
}

// AllowDelegation admits people who act for themselves, and those who act for
// another under one of codes; 0 is statutory representation. It never admits
// [claims.Unspecified].
func AllowDelegation(codes ...int) func(http.Handler) http.Handler {
	if len(codes) > 0 && slices.Min(codes) < 0 {
		panic(fmt.Sprintf("middleware: AllowDelegation needs codes from 0 up, not %v", codes))
	}
	return allowDelegation("AllowDelegation", slices.Clone(codes))
}

func allowDelegation(name string, codes []int) func(http.Handler) http.Handler {
	return guard(name, glue.Need{}, func(_ *http.Request, p claims.Principal) error {
		d := p.Delegation
		stated := d.Kind == claims.Statutory || d.Kind == claims.Delegated
		if d.Kind == claims.Self || stated && slices.Contains(codes, d.Code) {
			return nil
		}
		return &Refusal{Code: CodeDelegationNotAllowed, Cause: fmt.Errorf("delegation %s is not allowed here", d)}
	})
}
