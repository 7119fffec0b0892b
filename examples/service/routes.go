package main

import (
	"net/http"

	"github.com/go-chi/chi/v5"
	chimiddleware "github.com/go-chi/chi/v5/middleware"
	"github.com/go-chi/cors"

	"github.com/upvsauth/upvsauth/middleware"
)

func (s *service) routes() chi.Router {
	r := chi.NewRouter()
	r.Mount("/saml", s.sso)
	r.With(s.auth.Optional).Get("/", s.home)
	r.Get("/clerk/login", s.clerks.form)
	r.Post("/clerk/login", s.clerks.logIn)
	r.Post("/clerk/logout", s.clerks.logOut)

	r.Group(func(r chi.Router) {
		r.Use(chimiddleware.RequestSize(64<<10), s.auth.Required, s.sessions.attach)

		r.Group(func(r chi.Router) {
			r.Use(applicant)
			r.Get("/draft", showDraft)
			r.Post("/draft", saveDraft(http.RedirectHandler("/draft", http.StatusSeeOther)))
			r.With(levelForAmount).Get("/draft/confirm", http.RedirectHandler("/draft", http.StatusSeeOther).ServeHTTP)
			r.With(levelForAmount).Post("/draft/file", s.fileDraft)

			// websso's CORS covers its refusals, and this covers our own answers.
			api := r.With(cors.Handler(cors.Options{AllowedOrigins: []string{s.frontURL}, AllowCredentials: true}))
			api.Get("/api/draft", draftAsJSON)
			api.Post("/api/draft", saveDraft(http.HandlerFunc(draftAsJSON)))
		})

		r.With(middleware.RequireAny(thePerson, clerk)).Get("/accounts/{subject}", s.showAccount)
		r.With(clerk).Post("/accounts/{subject}/logout", s.endSessions)
	})
	return r
}
