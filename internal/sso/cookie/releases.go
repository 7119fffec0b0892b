package cookie

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/claims"
)

// This file reads the cookies of earlier releases, which a browser has during a rolling deploy and
// for a while after it. websso's releases.go does the same for stored records.

// readUnslottedPending is for b95adbc, which gave each pending login or logout a name of its own.
func (j *Jar) readUnslottedPending(cookies []*http.Cookie) (all []pendingCookie) {
	for _, c := range cookies {
		suffix, ours := strings.CutPrefix(c.Name, j.Name+"-")
		if ours && len(suffix) != 1 && c.Value != "" && len(all) < slotCount {
			all = append(all, pendingCookie{value: c.Value, names: []string{c.Name}})
		}
	}
	return all
}

// addUntrackedSession is for b95adbc and 1943753, which set no tracking cookies. It adds the key of
// the session's cookie. The IdP's POST lacks that cookie, and the key then comes from the pending login.
func (b *Browser) addUntrackedSession(keys []Key, pendingSession *Key) []Key {
	session := pendingSession
	if b.HasSession() {
		session = new(b.jar.SessionKey(b.session))
	}
	if session == nil || slices.Contains(keys, *session) {
		return keys
	}
	return append(keys, *session)
}

// KeysToLogOut returns the keys of the browser's logins. In a rolling deploy with b95adbc or 1943753, an
// old instance may have handled a first click on the logout, and removed the session's cookie. If the
// browser shows no login, the key therefore comes from its pending logout.
func (b *Browser) KeysToLogOut() []Key {
	if keys := b.LoginKeys(nil); len(keys) > 0 {
		return keys
	}
	return b.LoginKeys(b.LatestLogout().LoginKey)
}

// guessOrder is for c5609f6, whose tracking cookies have no order. It set them one lifetime before
// their end, and rounded the end down to a second.
func guessOrder(login TrackedLogin) int64 {
	return login.Until.Add(time.Second - UsualLoginLifetime).UnixMicro()
}

// CorrectOwner is for all releases up to c5609f6, which make a session without setting the page-owner
// cookie. It takes the principal of the session's cookie, and returns the right owner.
func (b *Browser) CorrectOwner(p claims.Principal) Owner {
	right := b.owner.afterLogin(p, b.jar.SessionKey(b.session), b.session)
	if right != b.owner {
		b.setOwner(right)
	}
	return right
}
