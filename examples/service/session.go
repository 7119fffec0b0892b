package main

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/gorilla/sessions"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
)

// ownSessions are the service's own, beside the login at ÚPVS. Each holds a draft and a CSRF
// token. They outlive a login that expires, so that its owner loses nothing.
type ownSessions struct {
	store *sessions.FilesystemStore
	dir   string

	mu     sync.Mutex
	logins map[string]string // by a session's ID, the SessionID of the login that used it last
}

func newOwnSessions(dir, url string) *ownSessions {
	// In production the key comes from a secret, and a job sweeps the sessions that no logout has ended.
	store := sessions.NewFilesystemStore(dir, []byte(rand.Text()+rand.Text()))
	store.Options = &sessions.Options{Path: "/", HttpOnly: true, Secure: strings.HasPrefix(url, "https:"), SameSite: http.SameSiteLaxMode}
	store.MaxAge(8 * 60 * 60)
	store.MaxLength(0) // the router limits the size of a form
	return &ownSessions{store: store, dir: dir, logins: map[string]string{}}
}

// attach gives a request its session, and checks the CSRF token. It stands inside Required.
func (o *ownSessions) attach(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		owner := p.Actor.ID.String() + " for " + p.Subject.ID.String()

		// This comparison is what keeps one person from another's draft. OnLogout cannot,
		// because nothing calls it when a login expires.
		stored, err := o.store.New(r, "grants")
		if err != nil || stored.Values["owner"] != owner {
			stored = o.blank("grants")
			stored.Values["owner"], stored.Values["csrf"] = owner, rand.Text()
			if err := stored.Save(r, w); err != nil {
				unavailable(w, r, err)
				return
			}
		}
		o.mu.Lock()
		o.logins[stored.ID] = p.SessionID()
		o.mu.Unlock()

		s := session{stored}
		if r.Method != http.MethodGet && subtle.ConstantTimeCompare([]byte(r.PostFormValue("csrf")), []byte(s.csrf())) != 1 {
			middleware.Refuse(w, r, &middleware.Refusal{
				Code:  middleware.CodeForbidden,
				Title: "This form is out of date",
				Text:  "It was opened before a logout, or by someone else. Open it again.",
			})
			return
		}
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), sessionKey{}, s)))
	})
}

// blank returns a session that will get a new ID, so that no earlier cookie opens it.
func (o *ownSessions) blank(name string) *sessions.Session {
	s := sessions.NewSession(o.store, name)
	*s.Options = *o.store.Options
	return s
}

// forget is websso's OnLogout. It has no request, because the logout may have happened in
// another browser, so it removes the store's files itself.
func (o *ownSessions) forget(_ context.Context, sessionID string) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	for id, login := range o.logins {
		if login != sessionID {
			continue
		}
		if err := os.Remove(filepath.Join(o.dir, "session_"+id)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		delete(o.logins, id)
	}
	return nil
}

type sessionKey struct{}

type session struct{ *sessions.Session }

// sessionOf is for the handlers and rules inside attach.
func sessionOf(r *http.Request) session {
	s, _ := r.Context().Value(sessionKey{}).(session)
	return s
}

func (s session) csrf() string {
	token, _ := s.Values["csrf"].(string)
	return token
}

func (s session) draft() (d draft) {
	d.Text, _ = s.Values["text"].(string)
	d.Amount, _ = s.Values["amount"].(int)
	return d
}

func (s session) keep(w http.ResponseWriter, r *http.Request, d draft) error {
	s.Values["text"], s.Values["amount"] = d.Text, d.Amount
	return s.Save(r, w)
}
