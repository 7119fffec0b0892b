// Package routers puts upvsauth on gin, echo, oapi-codegen and Connect, and traces it with OpenTelemetry.
package routers

import (
	"net/http"

	"github.com/gin-gonic/gin"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
)

// ginWrap runs net/http middleware in gin, the first one outermost. Unless it is
// told to abort, gin goes on to the handler after a refusal, so gin.WrapH will not do.
func ginWrap(chain ...func(http.Handler) http.Handler) gin.HandlerFunc {
	return func(c *gin.Context) {
		var handler http.Handler = http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			c.Request = r
			c.Next()
		})
		for i := len(chain) - 1; i >= 0; i-- {
			handler = chain[i](handler)
		}
		for _, param := range c.Params { // for RequireSubject
			c.Request.SetPathValue(param.Key, param.Value)
		}
		handler.ServeHTTP(c.Writer, c.Request)
		c.Abort()
	}
}

// Gin serves a company's file to those who may represent it.
func Gin(auth *middleware.Auth, sso http.Handler) http.Handler {
	r := gin.New()
	r.Any("/saml/*endpoint", gin.WrapH(sso))
	r.GET("/subjects/:id", ginWrap(auth.Required, middleware.AllowDelegation(0), middleware.RequireSubject("id")), func(c *gin.Context) {
		p, _ := authctx.From(c.Request.Context())
		c.String(http.StatusOK, "the file of %s", p.Subject.ID)
	})
	return r
}
