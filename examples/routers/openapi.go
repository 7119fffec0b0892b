package routers

import (
	"errors"
	"net/http"

	"github.com/upvsauth/upvsauth/examples/routers/openapi"
	"github.com/upvsauth/upvsauth/middleware"
)

//go:generate go run github.com/oapi-codegen/oapi-codegen/v2/cmd/oapi-codegen@v2.9.0 -generate std-http -package openapi -o openapi/server.gen.go openapi/openapi.yaml

// OpenAPI guards a server that oapi-codegen has generated.
//
// The generated server does not enforce the security of its specification. Here, an operation that
// is added later is refused until it has a guard.
func OpenAPI(auth *middleware.Auth, server openapi.ServerInterface) http.Handler {
	guards := map[string]openapi.MiddlewareFunc{"GET /subjects/{id}": middleware.RequireSubject("id")}
	byOperation := func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if guard, ok := guards[r.Pattern]; ok {
				guard(next).ServeHTTP(w, r)
				return
			}
			middleware.Refuse(w, r, errors.New("the operation has no guard"))
		})
	}
	handler := openapi.HandlerWithOptions(server, openapi.StdHTTPServerOptions{
		Middlewares: []openapi.MiddlewareFunc{byOperation, middleware.AllowDelegation(0), auth.Required}, // the last runs first
	})
	return handler
}
