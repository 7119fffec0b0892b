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
	origins  http.CrossOriginProtection // give it websso's TrustedOrigins, if you have any
	sso      *websso.SSO
}

func newService(config websso.Config, db database) (http.Handler, error) {
	config.OnLogout = db.endLogin
	sso, err := websso.New(config)
	if err != nil {
		return nil, err
	}
	auth, err := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{sso}})
	if err != nil {
		return nil, err
	}
	s := &service{db: db, sessions: scs.New(), sso: sso}
	s.sessions.Lifetime = 8 * time.Hour
	s.sessions.ErrorFunc = unavailable
	s.sessions.Cookie = scs.SessionCookie{Name: "__Host-session", Path: "/", Secure: true, HttpOnly: true, SameSite: http.SameSiteLaxMode}

	mayAct := middleware.AllowDelegation(0) // for oneself, or as a statutory representative
	mux := http.NewServeMux()
	mux.Handle("/saml/", sso)
	mux.Handle("GET /login", auth.Required(s.endPrevious(mayAct(http.HandlerFunc(s.logIn)))))
	mux.HandleFunc("POST /saml/logout", s.logOut)
	mux.HandleFunc("POST /saml/switch", s.logOut)
	mux.Handle("/", s.origins.Handler(s.pages()))
	return s.sessions.LoadAndSave(mux), nil
}

// endPrevious ends the own session of an earlier login, even if the guard then refuses the new one.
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

// logIn takes the person from ÚPVS, and starts the own session.
func (s *service) logIn(w http.ResponseWriter, r *http.Request) {
	p, _ := authctx.From(r.Context())
	err := s.db.startLogin(r.Context(), p)
	if err == nil {
		err = s.sessions.RenewToken(r.Context()) // against session fixation
	}
	switch {
	case errors.Is(err, errLoggedOut): // a logout has not reached websso, so offer to finish it
		http.Redirect(w, r, "/saml/logout?return=/login", http.StatusSeeOther)
	case err != nil:
		unavailable(w, r, err)
	default:
		s.sessions.Put(r.Context(), "login", p.SessionID())
		http.Redirect(w, r, "/", http.StatusSeeOther)
	}
}

// logOut ends the own session, and lets websso do the rest. OnLogout would not be enough, because it
// hears nothing once websso's session has expired.
func (s *service) logOut(w http.ResponseWriter, r *http.Request) {
	if s.origins.Check(r) == nil { // websso refuses a logout from another site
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

// person returns who is logged in, or nil. Every page asks it, because OnLogout cannot reach a cookie.
func (s *service) person(w http.ResponseWriter, r *http.Request) (*person, error) {
	w.Header().Set("Cache-Control", "no-store") // or Back would show the page after a logout
	return s.db.findLogin(r.Context(), s.sessions.GetString(r.Context(), "login"))
}

func unavailable(w http.ResponseWriter, r *http.Request, err error) {
	middleware.Refuse(w, r, &middleware.Refusal{Code: middleware.CodeUnavailable, Cause: err})
}
