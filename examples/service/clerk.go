package main

import (
	"errors"
	"net/http"
	"time"

	"github.com/google/uuid"
	"golang.org/x/crypto/bcrypt"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/middleware"
)

const (
	clerkCookie = "grants-clerk"
	clerkShift  = 4 * time.Hour
)

// clerks is a second way to log in. It knows one clerk; a real one has a table of them, and
// limits the attempts at a password.
type clerks struct {
	sessions    *ownSessions
	crossOrigin *http.CrossOriginProtection
	identity    claims.Identity
	hash        []byte
	now         func() time.Time
}

func newClerks(sessions *ownSessions, hash []byte, now func() time.Time) *clerks {
	return &clerks{sessions, http.NewCrossOriginProtection(), claims.Identity{ID: uuid.New(), Name: "clerk"}, hash, now}
}

// Authenticate implements middleware.Authenticator.
func (c *clerks) Authenticate(r *http.Request) (claims.Principal, error) {
	stored, err := c.sessions.store.New(r, clerkCookie)
	seconds, _ := stored.Values["since"].(int64)
	since := time.Unix(seconds, 0)
	if err != nil || c.now().Sub(since) >= clerkShift {
		return claims.Principal{}, middleware.ErrNoCredential
	}
	if err := c.checkOrigin(r); err != nil {
		return claims.Principal{}, err
	}
	p := claims.Principal{
		Actor: c.identity, Subject: c.identity, // with no Delegation, so that no guard takes a clerk for a citizen
		Level: claims.Level1, Source: "password", AuthTime: since, ExpiresAt: since.Add(clerkShift),
	}
	// The ID is no credential, because the cookie is signed.
	return p.WithRoles(clerkRole).WithSessionID(stored.ID), nil
}

// checkOrigin does for the clerk's cookie what websso does for its own: a browser sends a
// cookie with the forms of other origins too.
func (c *clerks) checkOrigin(r *http.Request) error {
	if err := c.crossOrigin.Check(r); err != nil {
		return &middleware.Refusal{Code: middleware.CodeCrossOrigin, Cause: err}
	}
	return nil
}

func (c *clerks) form(w http.ResponseWriter, _ *http.Request) {
	render(w, http.StatusOK, "password", view{})
}

func (c *clerks) logIn(w http.ResponseWriter, r *http.Request) {
	if err := c.checkOrigin(r); err != nil {
		middleware.Refuse(w, r, err)
		return
	}
	r.Body = http.MaxBytesReader(w, r.Body, 4<<10)
	if bcrypt.CompareHashAndPassword(c.hash, []byte(r.PostFormValue("password"))) != nil || r.PostFormValue("name") != c.identity.Name {
		render(w, http.StatusForbidden, "password", view{Problem: "The name or the password is wrong."})
		return
	}
	stored := c.sessions.blank(clerkCookie)
	stored.Values["since"] = c.now().Unix()
	if err := stored.Save(r, w); err != nil {
		unavailable(w, r, err)
		return
	}
	http.Redirect(w, r, "/", http.StatusSeeOther)
}

func (c *clerks) logOut(w http.ResponseWriter, r *http.Request) {
	if err := c.checkOrigin(r); err != nil {
		middleware.Refuse(w, r, err)
		return
	}
	if stored, _ := c.sessions.store.New(r, clerkCookie); !stored.IsNew {
		stored.Options.MaxAge = -1
		if err := errors.Join(stored.Save(r, w), c.sessions.forget(r.Context(), stored.ID)); err != nil {
			unavailable(w, r, err)
			return
		}
	}
	http.Redirect(w, r, "/", http.StatusSeeOther)
}
