// Package cookie holds all that websso keeps in a browser. There are four kinds of cookie:
//
//   - the session's cookie, which is the only credential;
//   - pending cookies, for logins and logouts that are out at the IdP (pending.go);
//   - login-tracking cookies, for logins that the IdP may still have (tracked.go);
//   - the page-owner cookie, which tells open pages who is logged in (owner.go).
//
// An endpoint reads them once into a [Browser], changes that, and writes it once.
package cookie

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/textproto"
	"strings"
)

// Prefix begins the name of every cookie of ours. __Host- keeps other hosts from setting them.
const Prefix = "__Host-upvs-"

// Name returns the name of the session's cookie. The names of the others begin with it.
// __Host- forces Path=/, so a digest of the entity ID tells the services of one host apart.
func Name(entityID string) string {
	digest := sha256.Sum256([]byte(entityID))
	return Prefix + hex.EncodeToString(digest[:3])
}

// Set adds a cookie of the gateway's own to h. A maxAge of zero lasts until the browser closes,
// and one below zero deletes the cookie.
func Set(h http.Header, name, value string, sameSite http.SameSite, maxAge int) {
	h.Add("Set-Cookie", newCookie(name, value, sameSite, maxAge).String())
}

// newCookie is Secure even on loopback, where most browsers allow that.
func newCookie(name, value string, sameSite http.SameSite, maxAge int) *http.Cookie {
	return &http.Cookie{ //nolint:gosec // the IdP's cross-site POST needs SameSite=None
		Name: name, Value: value, Path: "/", Secure: true, HttpOnly: true, SameSite: sameSite, MaxAge: maxAge,
	}
}

// Value returns the value of the first cookie with the name, or "". Unlike [http.Request.Cookie],
// it allocates nothing, which matters because every request with a session calls it.
func Value(h http.Header, name string) string {
	for _, line := range h["Cookie"] {
		for pair := range strings.SplitSeq(line, ";") {
			if found, value, _ := strings.Cut(textproto.TrimString(pair), "="); textproto.TrimString(found) == name {
				if len(value) > 1 && value[0] == '"' && value[len(value)-1] == '"' {
					return value[1 : len(value)-1]
				}
				return value
			}
		}
	}
	return ""
}
