// Package cookie names and sets the cookies of a browser login.
package cookie

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
)

// Prefix begins the name of every cookie of ours. __Host- keeps other hosts from
// setting them.
const Prefix = "__Host-upvs-"

// Name returns that of the session's cookie, and the others begin with it.
// __Host- forces Path=/, so the entity ID tells the services of one host apart.
func Name(entityID string) string {
	digest := sha256.Sum256([]byte(entityID))
	return Prefix + hex.EncodeToString(digest[:3])
}

// Set sets one that is Secure even on loopback, where most browsers allow it.
// A maxAge of zero lasts until the browser closes, and one below zero deletes.
func Set(h http.Header, name, value string, sameSite http.SameSite, maxAge int) {
	c := http.Cookie{ //nolint:gosec // the IdP's cross-site POST needs SameSite=None
		Name: name, Value: value, Path: "/", Secure: true, HttpOnly: true, SameSite: sameSite, MaxAge: maxAge,
	}
	h.Add("Set-Cookie", c.String())
}
