package cookie

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"net/http"
	"regexp"
	"strings"

	"github.com/upvsauth/upvsauth/claims"
)

// Owner is the value of the page-owner cookie. It tells the scripts in open tabs, and in pages that
// come back from the history, who was last logged in in this browser:
//
//	SALT:ACTOR:SUBJECT:LOGIN   after a login, and still after its session has expired
//	SALT:ACTOR                 during a switch
//	SALT                       after a logout
//
// The last three parts are salted digests, so a page can store and compare them, and they name no
// one. The salt changes at each logout and with each new actor, and after that no stored digest
// matches again. The cookie is no credential, and is the only one of ours that scripts can read.
type Owner struct{ salt, actor, subject, login string }

var ownerFormat = regexp.MustCompile(`^([\w-]{16})(?::([\w-]{16})(?::([\w-]{16}):([\w-]{16}))?)?$`)

// OwnerName returns the name of the page-owner cookie.
func (j *Jar) OwnerName() string { return j.Name + "_owner" }

// parseOwner returns the zero value for a cookie that is missing or damaged.
func parseOwner(value string) Owner {
	parts := ownerFormat.FindStringSubmatch(value)
	if parts == nil {
		return Owner{}
	}
	return Owner{salt: parts[1], actor: parts[2], subject: parts[3], login: parts[4]}
}

// String joins the parts with colons, because a value with two dots would be read as a tracked login.
func (o Owner) String() string {
	return strings.TrimRight(strings.Join([]string{o.salt, o.actor, o.subject, o.login}, ":"), ":")
}

// HasActor reports whether someone has logged in since the last logout.
func (o Owner) HasActor() bool { return o.actor != "" }

// IsLoggedOut reports whether the last person has logged out on purpose.
func (o Owner) IsLoggedOut() bool { return o.salt != "" && o.actor == "" }

// IsSwitching reports whether a switch has begun, and no login has followed yet.
func (o Owner) IsSwitching() bool { return o.actor != "" && o.subject == "" }

// Is reports whether the cookie was set for the session with the given principal and key.
func (o Owner) Is(p claims.Principal, session Key) bool { return o == o.afterLogin(p, session, "") }

func (o Owner) digest(parts ...string) string {
	sum := sha256.Sum256([]byte(o.salt + " " + strings.Join(parts, " ")))
	return base64.RawURLEncoding.EncodeToString(sum[:12])
}

func (o Owner) loginDigest(session Key) string {
	return o.digest("login", hex.EncodeToString(session[:]))
}

// afterLogin returns the owner of the session with the given key. seed is a secret from which the
// browser's first salt is made. Nothing here is random, so that tabs which log in at once agree.
func (o Owner) afterLogin(p claims.Principal, session Key, seed string) Owner {
	actor := p.Actor.ID.String()
	switch {
	case o.salt == "":
		o.salt = o.digest("first salt", seed)
	case o.actor != "" && o.actor != o.digest("actor", actor):
		o.salt = o.digest("next salt", actor)
	}
	o.actor = o.digest("actor", actor)
	o.subject = o.digest("subject", p.Subject.ID.String(), p.Subject.Mailbox) // one UUID can have two mailboxes
	o.login = o.loginDigest(session)
	return o
}

// Owner returns the page-owner cookie as it has arrived.
func (b *Browser) Owner() Owner { return b.owner }

// OwnersLogin returns the key of the tracked login for which the page-owner cookie was set.
func (b *Browser) OwnersLogin() (Key, bool) {
	for _, login := range b.tracked {
		if b.owner.login == b.owner.loginDigest(login.Key) {
			return login.Key, true
		}
	}
	return Key{}, false
}

// EmptyPages tells the browser's open pages that their owner has logged out.
func (b *Browser) EmptyPages() { b.setOwner(Owner{salt: rand.Text()[:16]}) }

// CoverPages tells them that a switch has begun. They stay covered until someone logs in.
func (b *Browser) CoverPages() {
	if !b.owner.HasActor() {
		b.EmptyPages()
		return
	}
	b.setOwner(Owner{salt: b.owner.salt, actor: b.owner.actor})
}

func (b *Browser) setOwner(o Owner) {
	c := newCookie(b.jar.OwnerName(), o.String(), http.SameSiteNoneMode, 0) //nolint:gosec // scripts must read it, and it is no credential
	c.HttpOnly = false
	b.set(c)
}
