package websso

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"regexp"
	"strings"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
)

// pageOwner is the value of the page-owner cookie. It tells the scripts in open tabs, and in pages
// that come back from the history, who was last logged in in this browser:
//
//	SALT:ACTOR:SUBJECT:LOGIN   after a login, and still after its session has expired
//	SALT:ACTOR                 during a switch
//	SALT                       after a logout
//
// The last three parts are salted digests, so a page can store and compare them, and they name no
// one. The salt changes at each logout and with each new actor, and after that no stored digest
// matches again. The cookie is no credential, and is the only one of ours that scripts can read.
type pageOwner struct{ salt, actor, subject, login string }

var pageOwnerFormat = regexp.MustCompile(`^([\w-]{16})(?::([\w-]{16})(?::([\w-]{16}):([\w-]{16}))?)?$`)

// ownerCookieName has an underscore, because every release reads a name with a hyphen there as a pending login.
func (s *SSO) ownerCookieName() string { return s.cookieName + "_owner" }

// pageOwner returns the zero value if r has no such cookie, or a damaged one.
func (s *SSO) pageOwner(r *http.Request) pageOwner {
	parts := pageOwnerFormat.FindStringSubmatch(cookie.Value(r.Header, s.ownerCookieName()))
	if parts == nil {
		return pageOwner{}
	}
	return pageOwner{salt: parts[1], actor: parts[2], subject: parts[3], login: parts[4]}
}

func (s *SSO) setPageOwner(h http.Header, o pageOwner) {
	cookie.SetForScripts(h, s.ownerCookieName(), o.String())
}

// String joins the parts with colons, because a value with two dots would be read as a receipt.
func (o pageOwner) String() string {
	return strings.TrimRight(strings.Join([]string{o.salt, o.actor, o.subject, o.login}, ":"), ":")
}

func (o pageOwner) digest(parts ...string) string {
	sum := sha256.Sum256([]byte(o.salt + " " + strings.Join(parts, " ")))
	return base64.RawURLEncoding.EncodeToString(sum[:12])
}

// afterLogin returns the owner of the session with the given key. seed is a secret from which the
// browser's first salt is made. Nothing here is random, so that tabs which log in at once agree.
func (o pageOwner) afterLogin(p claims.Principal, session Key, seed string) pageOwner {
	actor := p.Actor.ID.String()
	switch {
	case o.salt == "":
		o.salt = o.digest("first salt", seed)
	case o.actor != "" && o.actor != o.digest("actor", actor):
		o.salt = o.digest("next salt", actor)
	}
	o.actor = o.digest("actor", actor)
	o.subject = o.digest("subject", p.Subject.ID.String(), p.Subject.Mailbox) // one UUID can have two mailboxes
	o.login = o.digest("login", session.String())
	return o
}

// duringSwitch keeps the actor, whose pages stay covered until we see who logs in.
func (o pageOwner) duringSwitch() pageOwner { return pageOwner{salt: o.salt, actor: o.actor} }

func loggedOutOwner() pageOwner { return pageOwner{salt: rand.Text()[:16]} }

func (o pageOwner) isLoggedOut() bool { return o.salt != "" && o.actor == "" }
func (o pageOwner) isSwitching() bool { return o.actor != "" && o.subject == "" }
