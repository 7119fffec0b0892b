package main

import (
	"crypto/rand"
	"maps"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"
	"golang.org/x/crypto/bcrypt"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/middleware"
)

const clerkShift = 4 * time.Hour

// clerks is a second way to log in. It knows one clerk; a real one has a table of them, and
// limits the attempts at a password. session.js knows only logins at ÚPVS, so it does not empty a
// clerk's other tabs at a logout.
type clerks struct {
	identity claims.Identity
	hash     []byte
	cookie   http.Cookie // without its value
	now      func() time.Time

	// A browser sends a cookie with other origins' forms too, and websso checks only its own.
	origins       http.CrossOriginProtection
	logoutOrigins http.CrossOriginProtection // these also trust the front end, as websso does

	mu       sync.Mutex
	sessions map[string]time.Time // by the cookie's value, the time of the login
}

func newClerks(c config) (*clerks, error) {
	cookie := http.Cookie{Name: "grants-clerk", Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode} //nolint:gosec // only loopback has no TLS
	if strings.HasPrefix(c.url, "https:") {
		cookie.Name = "__Host-" + cookie.Name
		cookie.Secure = true
	}
	staff := &clerks{
		identity: claims.Identity{ID: uuid.New(), Name: "clerk"},
		hash:     c.clerkHash,
		cookie:   cookie,
		now:      c.now,
		sessions: map[string]time.Time{},
	}
	return staff, staff.logoutOrigins.AddTrustedOrigin(c.frontURL)
}

// Authenticate implements middleware.Authenticator.
func (c *clerks) Authenticate(r *http.Request) (claims.Principal, error) {
	since, ok := c.loggedInSince(r)
	if !ok {
		return claims.Principal{}, middleware.ErrNoCredential
	}
	if err := c.origins.Check(r); err != nil {
		return claims.Principal{}, &middleware.Refusal{Code: middleware.CodeCrossOrigin, Cause: err}
	}
	p := claims.Principal{
		Actor: c.identity, Subject: c.identity, // with no Delegation, so that no guard takes a clerk for a citizen
		Source: "password", AuthTime: since, ExpiresAt: since.Add(clerkShift),
	}
	return p.WithRoles(clerkRole), nil
}

func (c *clerks) loggedInSince(r *http.Request) (since time.Time, ok bool) {
	cookie, err := r.Cookie(c.cookie.Name)
	if err != nil {
		return time.Time{}, false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	since, ok = c.sessions[cookie.Value]
	return since, ok && c.now().Sub(since) < clerkShift
}

// writeClerkRefusal sends a clerk without a login to the password form.
func writeClerkRefusal(w http.ResponseWriter, r *http.Request, refusal middleware.Refusal) {
	if refusal.Code == middleware.CodeUnauthenticated {
		seeOther(w, r, "/clerk/login")
		return
	}
	refusal.BackURL = "/clerk"
	middleware.WriteRefusal(w, r, refusal)
}

func (c *clerks) logIn(w http.ResponseWriter, r *http.Request) {
	if err := c.origins.Check(r); err != nil {
		middleware.Refuse(w, r, &middleware.Refusal{Code: middleware.CodeCrossOrigin, Cause: err, BackURL: "/clerk"})
		return
	}
	if bcrypt.CompareHashAndPassword(c.hash, []byte(r.PostFormValue("password"))) != nil || r.PostFormValue("name") != c.identity.Name {
		seeOther(w, r, "/clerk/login?failed")
		return
	}
	c.endSession(r)
	cookie := c.cookie //nolint:gosec // newClerks sets its attributes
	cookie.Value = rand.Text()
	c.mu.Lock()
	c.sessions[cookie.Value] = c.now()
	c.mu.Unlock()
	http.SetCookie(w, &cookie)
	seeOther(w, r, "/clerk")
}

// logOut stands in front of websso's logout, so that one button ends both logins of a browser.
// It passes a form from another origin on unchanged, for websso to refuse.
func (c *clerks) logOut(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if c.logoutOrigins.Check(r) == nil {
			c.endSession(r)
			cookie := c.cookie //nolint:gosec // newClerks sets its attributes
			cookie.MaxAge = -1
			http.SetCookie(w, &cookie)
		}
		next.ServeHTTP(w, r)
	})
}

// endSession deletes the request's session, and sweeps the expired ones.
func (c *clerks) endSession(r *http.Request) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if cookie, err := r.Cookie(c.cookie.Name); err == nil {
		delete(c.sessions, cookie.Value)
	}
	maps.DeleteFunc(c.sessions, func(_ string, since time.Time) bool { return c.now().Sub(since) >= clerkShift })
}
