package cookie

import (
	"crypto/rand"
	"encoding/base64"
	"maps"
	"net/http"
	"slices"
	"sync/atomic"

	"github.com/upvsauth/upvsauth/claims"
)

// Key is a key in the store, as websso.Key.
type Key = [32]byte

// Jar names one service's cookies. It is safe for concurrent use.
type Jar struct {
	Name       string                       // of the session's cookie
	SessionKey func(cookie string) Key      // derives the store's key from the session's cookie
	Digest     func(kind, value string) Key // derives a request's ID from a pending cookie

	nextSlot atomic.Uint32 // where the search for free slots begins
}

// sessionLength is that of 32 random bytes in base64.
const sessionLength = 43

// NewSession returns a new value for the session's cookie.
func NewSession() string {
	secret := make([]byte, 32)
	_, _ = rand.Read(secret) // never fails
	return base64.RawURLEncoding.EncodeToString(secret)
}

// Session returns the value of the session's cookie, or "". An ordinary request needs no other cookie.
func (j *Jar) Session(r *http.Request) string {
	if value := Value(r.Header, j.Name); len(value) == sessionLength {
		return value
	}
	return ""
}

// Browser is our cookies in one request, and the changes that the answer will make to them. Its
// methods read the cookies as they arrived, so a change shows only in [Browser.WriteCookies].
//
// Only the session's cookie is a credential. The others are not signed, so a client can forge them.
type Browser struct {
	jar     *Jar
	session string
	pending []pendingCookie
	tracked []TrackedLogin // the oldest first
	owner   Owner

	changes map[string]*http.Cookie // by name
	begun   string                  // the value of the pending cookie that the answer adds
}

// Read returns the browser that has sent r.
func (j *Jar) Read(r *http.Request) *Browser {
	cookies := r.Cookies()
	return &Browser{
		jar:     j,
		session: j.Session(r),
		pending: j.readPending(cookies),
		tracked: j.readTracked(cookies),
		owner:   parseOwner(Value(r.Header, j.OwnerName())),
		changes: map[string]*http.Cookie{},
	}
}

// HasSession reports whether the session's cookie has come with the request. It is SameSite=Lax,
// so it is missing from the IdP's cross-site POST.
func (b *Browser) HasSession() bool { return b.session != "" }

// StartSession gives the browser a session, and makes p the owner of the pages that it opens.
func (b *Browser) StartSession(value string, p claims.Principal) {
	b.set(newCookie(b.jar.Name, value, http.SameSiteLaxMode, 0))
	b.setOwner(b.owner.afterLogin(p, b.jar.SessionKey(value), b.oldestNonce()))
}

// RemoveSessionAndPendingLogins is the browser's part of a logout. The pending logins of other tabs
// go too, because their answers would undo it.
func (b *Browser) RemoveSessionAndPendingLogins() {
	b.set(newCookie(b.jar.Name, "", http.SameSiteLaxMode, -1))
	for _, c := range b.pending {
		if !c.IsLogout {
			b.remove(c.names...)
		}
	}
}

func (b *Browser) set(c *http.Cookie) { b.changes[c.Name] = c }

func (b *Browser) remove(names ...string) {
	for _, name := range names {
		b.set(newCookie(name, "", http.SameSiteNoneMode, -1))
	}
}

// WriteCookies adds the changes to the headers of the answer. Call it once.
func (b *Browser) WriteCookies(h http.Header) {
	for _, c := range b.slotCookies(b.takeSlots()) {
		b.set(c)
	}
	for _, name := range slices.Sorted(maps.Keys(b.changes)) {
		h.Add("Set-Cookie", b.changes[name].String())
	}
}

// HeaderSize returns how many bytes WriteCookies would add, at most.
func (b *Browser) HeaderSize() (size int) {
	for _, c := range slices.AppendSeq(b.slotCookies(0), maps.Values(b.changes)) {
		size += len("Set-Cookie: \r\n") + len(c.String())
	}
	return size
}
