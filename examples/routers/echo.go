package routers

import (
	"net/http"

	"github.com/labstack/echo/v4"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
)

// echoSubject ties a parameter of echo's to the subject.
func echoSubject(param string) echo.MiddlewareFunc {
	return func(next echo.HandlerFunc) echo.HandlerFunc {
		return func(c echo.Context) error {
			guard := middleware.RequireSubjectFrom(func(*http.Request) string { return c.Param(param) })
			return echo.WrapMiddleware(guard)(next)(c)
		}
	}
}

// Echo serves a company's file to those who may represent it.
func Echo(auth *middleware.Auth, sso http.Handler) http.Handler {
	e := echo.New()
	e.Any("/saml/*", echo.WrapHandler(sso))
	e.GET("/subjects/:id", func(c echo.Context) error {
		p, _ := authctx.From(c.Request().Context())
		return c.String(http.StatusOK, "the file of "+p.Subject.ID.String())
	}, echo.WrapMiddleware(auth.Required), echo.WrapMiddleware(middleware.AllowDelegation(0)), echoSubject("id"))
	return e
}
