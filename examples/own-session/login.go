package main

import (
	"errors"
	"net/http"
	"time"

	"github.com/alexedwards/scs/v2"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

type service struct {
	db       database
	sessions *scs.SessionManager
	origins  http.CrossOriginProtection // if you set TrustedOrigins in websso.Config, add them here too
	sso      *websso.SSO
	auth     *middleware.Auth
}

func newService(config websso.Config, db database) (*service, error) {
	config.OnLogout = db.endLogin
	sso, err := websso.New(config)
	if err != nil {
		return nil, err
	}
	auth, err := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{sso}, Now: config.Now})
	if err != nil {
		return nil, err
	}
	s := &service{db: db, sessions: scs.New(), sso: sso, auth: auth}
	s.sessions.Lifetime = 8 * time.Hour
	s.sessions.ErrorFunc = unavailable
	s.sessions.Cookie = scs.SessionCookie{Name: "__Host-session", Path: "/", Secure: true, HttpOnly: true, SameSite: http.SameSiteLaxMode}
	return s, nil
}

func (s *service) routes() http.Handler {
	mayAct := middleware.AllowDelegation(0) // for oneself, or as a statutory representative
	mux := http.NewServeMux()
	mux.Handle("/saml/", s.sso)
	mux.Handle("GET /login", s.auth.Required(s.endPrevious(mayAct(http.HandlerFunc(s.logIn)))))
	mux.HandleFunc("POST /saml/logout", s.logOut)
	mux.HandleFunc("POST /saml/switch", s.logOut)
	mux.Handle("/", s.origins.Handler(s.pages()))
	return s.sessions.LoadAndSave(mux)
}

// endPrevious ends our session from an earlier login. It runs before the guard, so the old session
// ends even if the guard refuses the new login.
func (s *service) endPrevious(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		if s.sessions.GetString(r.Context(), "login") != p.SessionID() {
			if err := s.endSession(r); err != nil {
				unavailable(w, r, err)
				return
			}
		}
		next.ServeHTTP(w, r)
	})
}

func (s *service) logIn(w http.ResponseWriter, r *http.Request) {
	if s.startSession(w, r) {
		http.Redirect(w, r, "/", http.StatusSeeOther)
	}
}

// startSession starts our own session for the person whom ÚPVS has logged in. If it cannot, it
// writes the response and returns false.
func (s *service) startSession(w http.ResponseWriter, r *http.Request) bool {
	p, _ := authctx.From(r.Context())
	err := s.db.startLogin(r.Context(), p)
	if err == nil {
		err = s.sessions.RenewToken(r.Context()) // against session fixation
	}
	switch {
	case errors.Is(err, errLoggedOut):
		// This login has ended in our database, but upvsauth still has a session for it.
		// On the logout page, the person can end that session and log in again.
		http.Redirect(w, r, "/saml/logout?return=/login", http.StatusSeeOther)
	case err != nil:
		unavailable(w, r, err)
	default:
		s.sessions.Put(r.Context(), "login", p.SessionID())
	}
	return err == nil
}

// logOut ends our own session, and then lets upvsauth log the person out at ÚPVS. The hook OnLogout
// would not be enough, because it is not called once upvsauth's session has expired.
func (s *service) logOut(w http.ResponseWriter, r *http.Request) {
	if s.origins.Check(r) == nil { // another site's request ends nothing, and upvsauth refuses it below
		if err := s.endSession(r); err != nil {
			unavailable(w, r, err)
			return
		}
	}
	s.sso.ServeHTTP(w, r)
}

func (s *service) endSession(r *http.Request) error {
	if id := s.sessions.GetString(r.Context(), "login"); id != "" {
		if err := s.db.endLogin(r.Context(), id); err != nil {
			return err
		}
	}
	return s.sessions.Destroy(r.Context())
}

// person returns who is logged in, or nil. Every page must call it, because a logout at ÚPVS
// only marks the row in the database, and leaves the browser's cookie in place.
func (s *service) person(w http.ResponseWriter, r *http.Request) (*person, error) {
	w.Header().Set("Cache-Control", "no-store") // or Back would show the page after a logout
	return s.db.findLogin(r.Context(), s.sessions.GetString(r.Context(), "login"))
}

func unavailable(w http.ResponseWriter, r *http.Request, err error) {
	middleware.Refuse(w, r, &middleware.Refusal{Code: middleware.CodeUnavailable, Cause: err})
}
