// Package cookie names, sets and reads the cookies of a browser login.
package cookie

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/textproto"
	"strings"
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

// SetForScripts sets a cookie that scripts can read, so it must hold no credential. It lasts until
// the browser closes, and comes with the IdP's cross-site POST too.
func SetForScripts(h http.Header, name, value string) {
	c := http.Cookie{Name: name, Value: value, Path: "/", Secure: true, SameSite: http.SameSiteNoneMode} //nolint:gosec // as the comment says
	h.Add("Set-Cookie", c.String())
}

// Value returns that of the first cookie with the name, or "". Unlike
// [http.Request.Cookie], it allocates nothing.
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
