package websso

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
)

// cookies names our cookies. The __Host- prefix keeps other hosts from setting
// them, but forces Path=/, so the entity ID tells the services of one host apart.
type cookies struct{ session, pendingPrefix string }

func newCookies(entityID string) cookies {
	digest := sha256.Sum256([]byte(entityID))
	name := "__Host-upvs-" + hex.EncodeToString(digest[:3])
	return cookies{name, name + "-"}
}

// setCookie sets one that is Secure even on loopback, where browsers allow it.
// A maxAge of zero lasts until the browser closes, and one below zero deletes.
func setCookie(w http.ResponseWriter, name, value string, sameSite http.SameSite, maxAge int) {
	http.SetCookie(w, &http.Cookie{ //nolint:gosec // the IdP's cross-site POST needs SameSite=None
		Name: name, Value: value, Path: "/", Secure: true, HttpOnly: true, SameSite: sameSite, MaxAge: maxAge,
	})
}
