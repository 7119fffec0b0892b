package cookie

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A browser has one session cookie, but the IdP may have made several logins for it. A login that
// we refuse gets no session. Of two tabs that log in at once, the later one overwrites the other's
// session cookie. So each login also leaves a login-tracking cookie with a name of its own.
//
// A logout ends the sessions of all tracked logins, and names the latest one to the IdP. Until the
// IdP confirms that, the cookie stays, and makes the next login use ForceAuthn.

const (
	// UsualLoginLifetime is how long ÚPVS keeps a login. We assume it when the IdP has not said.
	UsualLoginLifetime = 20 * time.Minute

	// keptAtLogin is how many earlier tracking cookies stay at a login. One is enough to force the
	// next login, and each costs a logout up to two reads.
	keptAtLogin = 3
	// maxTracked bounds the cookies that we read. It is more than tabs that log in at once can leave.
	maxTracked = 2 * slotCount

	unknownLoginName = "0"
)

// TrackedLogin is a login that the IdP has made, or may have made, for this browser.
type TrackedLogin struct {
	Key      Key       // of its session, whether or not one began. It is zero for an unknown login.
	Until    time.Time // when the IdP forgets the login
	Language string    // of the page on which it began

	name  string // the end of the cookie's name
	order int64  // among the browser's logins: microseconds since 1970, and more than any earlier one's
}

func (l TrackedLogin) isOpen(now time.Time) bool { return now.Before(l.Until) }

// trackedName takes the ID of a request, or another digest in hexadecimal.
func trackedName(id string) string { return fmt.Sprintf("%.8s", strings.TrimPrefix(id, "_")) }

// readTracked sorts the logins, because a browser may send its cookies in any order (RFC 6265, section 4.2.2).
//
// A value has three parts, with dots between them: the key and the order in base64, the end in
// base 36, and the language.
func (j *Jar) readTracked(cookies []*http.Cookie) (all []TrackedLogin) {
	for _, c := range cookies {
		name, ours := strings.CutPrefix(c.Name, j.Name+"_")
		if !ours || strings.Count(c.Value, ".") != 2 {
			continue
		}
		parts := strings.Split(c.Value, ".")
		keyAndOrder, _ := base64.RawURLEncoding.DecodeString(parts[0])
		until, _ := strconv.ParseInt(parts[1], 36, 64)
		login := TrackedLogin{name: name, Until: time.Unix(until, 0), Language: parts[2]}
		copy(login.Key[:], keyAndOrder)
		if len(keyAndOrder) == len(login.Key)+8 {
			login.order = int64(binary.BigEndian.Uint64(keyAndOrder[len(login.Key):])) //nolint:gosec // track wrote an int64
		} else {
			login.order = guessOrder(login)
		}
		all = append(all, login)
	}
	slices.SortStableFunc(all, func(a, b TrackedLogin) int { return cmp.Compare(a.order, b.order) })
	return all[max(len(all)-maxTracked, 0):]
}

// track sets the cookie. It lasts until the browser closes, and comes with the IdP's cross-site POST too.
func (b *Browser) track(login TrackedLogin, now time.Time) {
	if login.order == 0 {
		login.order = now.UnixMicro()
		for _, earlier := range b.tracked {
			if earlier.name != login.name { // another instance's clock may be ahead of ours
				login.order = max(login.order, earlier.order+1)
			}
		}
	}
	keyAndOrder := binary.BigEndian.AppendUint64(login.Key[:], uint64(login.order)) //nolint:gosec // readTracked reads an int64
	parts := []string{base64.RawURLEncoding.EncodeToString(keyAndOrder), strconv.FormatInt(login.Until.Unix(), 36), login.Language}
	b.set(newCookie(b.jar.Name+"_"+login.name, strings.Join(parts, "."), http.SameSiteNoneMode, 0))
}

// TrackLogin records the login with which the IdP has answered a request.
func (b *Browser) TrackLogin(requestID string, login TrackedLogin, now time.Time) {
	login.name = trackedName(requestID)
	b.track(login, now)
}

// TrackUnknownLogin records that the IdP may have logged someone in, although we could not use its
// answer. We cannot name that login in a LogoutRequest, but we can force the next one.
func (b *Browser) TrackUnknownLogin(now time.Time) {
	b.track(TrackedLogin{name: unknownLoginName, Until: now.Add(UsualLoginLifetime)}, now)
}

// TrackLogout keeps a login tracked while its logout is out at the IdP, even if its own cookie has
// run out. The new cookie has another name, so that an answer which another tab is still waiting for
// cannot remove it as an old one.
func (b *Browser) TrackLogout(key Key, now time.Time) {
	login := TrackedLogin{name: trackedName(hex.EncodeToString(key[:])), Key: key, Until: now.Add(UsualLoginLifetime)}
	if i := b.indexOf(key); i >= 0 {
		login.order = b.tracked[i].order
		if b.tracked[i].isOpen(now) {
			login.Until = b.tracked[i].Until
		}
	}
	b.track(login, now)
}

// Untrack forgets logins that the IdP has ended.
func (b *Browser) Untrack(keys ...Key) {
	for _, login := range b.tracked {
		if slices.Contains(keys, login.Key) {
			b.untrack(login)
		}
	}
}

// UntrackExpired forgets the logins that the IdP has forgotten. Call it only when their sessions have ended.
func (b *Browser) UntrackExpired(now time.Time) {
	for _, login := range b.tracked {
		if !login.isOpen(now) {
			b.untrack(login)
		}
	}
}

// UntrackOld keeps a browser that logs in again and again from collecting cookies. It forgets the
// expired logins and all but the latest few, except those whose sessions are still live.
func (b *Browser) UntrackOld(now time.Time, live []Key) {
	for i, login := range b.tracked {
		isOld := !login.isOpen(now) || i < len(b.tracked)-keptAtLogin
		if isOld && !slices.Contains(live, login.Key) {
			b.untrack(login)
		}
	}
}

func (b *Browser) untrack(login TrackedLogin) { b.remove(b.jar.Name + "_" + login.name) }

func (b *Browser) indexOf(key Key) int {
	return slices.IndexFunc(b.tracked, func(login TrackedLogin) bool { return login.Key == key })
}

// TrackedAnswer returns the login that has answered a request, if the browser has posted that answer before.
func (b *Browser) TrackedAnswer(requestID string) (TrackedLogin, bool) {
	for _, login := range b.tracked {
		if login.name == trackedName(requestID) {
			return login, true
		}
	}
	return TrackedLogin{}, false
}

// LoginKeys returns the keys of the browser's logins, the oldest first. pendingSession is the key
// in the pending login that the request answers, or nil.
func (b *Browser) LoginKeys(pendingSession *Key) (keys []Key) {
	for _, login := range b.tracked {
		if login.Key != (Key{}) && !slices.Contains(keys, login.Key) {
			keys = append(keys, login.Key)
		}
	}
	return b.addUntrackedSession(keys, pendingSession)
}

// MustForceLogin reports whether the IdP may have a login that is not that of the session's cookie:
// one that we refused, or one whose logout the IdP has not confirmed. Without ForceAuthn, the IdP
// would log the next person at this computer in with it.
func (b *Browser) MustForceLogin(now time.Time) bool {
	return slices.ContainsFunc(b.tracked, func(login TrackedLogin) bool {
		return login.isOpen(now) && (!b.HasSession() || login.Key != b.jar.SessionKey(b.session))
	})
}

// MayHaveLoginAfter reports whether the IdP may have a login that is later than the one with the
// given key. With a nil key, any login counts.
func (b *Browser) MayHaveLoginAfter(key *Key, now time.Time) bool {
	later := b.tracked
	if key != nil {
		later = later[b.indexOf(*key)+1:]
	}
	return slices.ContainsFunc(later, func(login TrackedLogin) bool {
		return login.isOpen(now) && (key == nil || login.Key != *key)
	})
}
