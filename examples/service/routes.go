package main

import (
	"net/http"

	"github.com/go-chi/chi/v5"
	chimiddleware "github.com/go-chi/chi/v5/middleware"
	"github.com/go-chi/cors"

	"github.com/upvsauth/upvsauth/middleware"
)

// routes checks no CSRF token, because websso and clerks both refuse the forms of other origins.
func (s *service) routes() chi.Router {
	limitBody := chimiddleware.RequestSize(64 << 10)
	r := chi.NewRouter()
	r.NotFound(s.citizenAuth.Optional(http.HandlerFunc(s.notFound)).ServeHTTP)
	r.Mount("/saml", s.sso)
	r.With(s.clerks.logOut).Post("/saml/logout", s.sso.ServeHTTP)
	r.With(s.citizenAuth.Optional).Get("/", s.page("home"))

	r.Group(func(r chi.Router) {
		r.Use(limitBody, s.citizenAuth.Required, applicant)
		r.Get("/draft", s.openDraft)

		// These URLs hold the subject, so a page from before a switch is refused.
		r = r.With(middleware.RequireSubject("subject"))
		r.Get("/subjects/{subject}", s.showAccount)
		r.Get("/subjects/{subject}/draft/{filing}", s.showDraft)
		r.With(sameActor).Post("/subjects/{subject}/draft/{filing}", s.submitDraft)

		// websso's CORS covers its refusals, and this covers our own answers.
		share := cors.Handler(cors.Options{AllowedOrigins: []string{s.frontURL}, AllowCredentials: true})
		r.With(share).Get("/api/subjects/{subject}/draft", s.draftAsJSON)
		r.With(sameActor, share).Post("/api/subjects/{subject}/draft/{filing}", s.saveDraftByScript)
	})

	r.With(s.citizenAuth.Optional).Get("/clerk/login", s.page("password"))
	r.With(limitBody).Post("/clerk/login", s.clerks.logIn)
	r.Group(func(r chi.Router) {
		r.Use(s.clerkAuth.Required, middleware.RequireRole(clerkRole))
		r.Get("/clerk", s.listAccounts)
		r.Get("/clerk/accounts/{subject}", s.showAccount)
		r.Post("/clerk/accounts/{subject}/logout", s.endSessions)
	})
	return r
}
