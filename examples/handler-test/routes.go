// Package contracts shows how to test guarded routes with upvstest.
package contracts

import (
	"fmt"
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
)

// Routes holds the guards but not auth.Required, which main puts around it. So a
// test needs no token and no login.
func Routes() http.Handler {
	sign := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		_, _ = fmt.Fprintf(w, "signed for %s", p.Subject.ID)
	})
	mux := http.NewServeMux()
	mux.Handle("POST /sign", middleware.RequireMinACR(claims.Level3)(middleware.AllowDelegation(0)(sign)))
	return mux
}
