package cookie

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// A login or a logout is pending while its request is out at the IdP. It lives in the browser's
// cookies, so anonymous traffic stores nothing on the server.
//
// The SAML request's ID is a digest of the cookie, which holds a nonce, and the IdP signs that ID
// into its answer. So only the browser that holds the unaltered cookie can use the answer, and
// instances need no shared secret.

// PendingLifetime is how long the IdP may take to answer.
const PendingLifetime = 30 * time.Minute

const requestIDLength = 41 // an underscore and 160 bits in hexadecimal

// ErrStale marks an answer that this browser is not waiting for. Ordinary use causes that, and another try mends it.
var ErrStale = errors.New("the answer comes too late, or to another browser")

// The kind goes into the request's ID, so that an answer to a login never fits a logout.
const (
	loginKind  = "pending login"
	logoutKind = "pending logout"
)

// The JSON names below are a stored format: other releases read them during a rolling deploy.

// Options are the parameters of a link that starts a login, a switch or a logout.
type Options struct {
	Target   string       `json:"r,omitzero"` // the page to return to
	Level    claims.Level `json:"l,omitzero"`
	MaxAge   int64        `json:"a,omitzero"` // in seconds
	InWindow bool         `json:"w,omitzero"` // the login has a tab of its own, which closes itself
}

// Need is what the login must bring.
func (o Options) Need() glue.Need {
	return glue.Need{Level: o.Level, MaxAge: time.Duration(o.MaxAge) * time.Second}
}

// PendingLogin is a login whose AuthnRequest is out at the IdP.
type PendingLogin struct {
	Stamp
	Options
	Language string `json:"i,omitzero"` // of the page on which it began
	StepUp   bool   `json:"p,omitzero"` // it is to be stronger or newer than the browser's session
	Session  *Key   `json:"s,omitzero"` // the session that it will replace, if any
}

// PendingLogout is a logout whose LogoutRequest is out at the IdP, or is about to be sent.
type PendingLogout struct {
	Stamp
	Options         // of the login that follows a switch. A plain logout has only the Target.
	Language string `json:"i,omitzero"` // of the page on which it began
	Switch   bool   `json:"x,omitzero"` // a login follows
	LoginKey *Key   `json:"s,omitzero"` // of the login that the LogoutRequest names

	// UnknownPrincipalOK means that the IdP may have ended the login already, after an earlier
	// click or by itself. Its answer UnknownPrincipal then counts as a success.
	UnknownPrincipalOK bool `json:"g,omitzero"`
	// HadPendingLogin means that another tab was logging in. That login may have replaced ours at
	// the IdP, so UnknownPrincipal does not prove that the IdP has none.
	HadPendingLogin bool `json:"v,omitzero"`
	// HookFailed means that OnLogout has failed, which the last page must say.
	HookFailed bool `json:"h,omitzero"`
	// NeedsNavigation means that a script has begun the logout. The LogoutRequest waits until the
	// whole page comes for it.
	NeedsNavigation bool `json:"u,omitzero"`
}

// Stamp is what BeginLogin and BeginLogout add.
type Stamp struct {
	Nonce    string `json:"n"`
	Started  int64  `json:"t"`
	Millis   int    `json:"m,omitzero"` // after Started
	IsLogout bool   `json:"o,omitzero"`
}

func newStamp(now time.Time, isLogout bool) Stamp {
	return Stamp{Nonce: rand.Text(), Started: now.Unix(), Millis: now.Nanosecond() / 1e6, IsLogout: isLogout}
}

// Began returns the time at which the request was made, by our own clock.
func (s Stamp) Began() time.Time { return time.UnixMilli(s.Started*1000 + int64(s.Millis)) }

// BeginLogin gives p to the browser, and returns the ID for its AuthnRequest. One answer begins
// one login or logout, so a second call replaces the first.
func (b *Browser) BeginLogin(p PendingLogin, now time.Time) string {
	target := p.Target
	p.Stamp, p.Target = newStamp(now, false), ""
	b.begun = encode(p, target)
	return b.jar.requestID(loginKind, b.begun)
}

// BeginLogout is BeginLogin for a LogoutRequest.
func (b *Browser) BeginLogout(p PendingLogout, now time.Time) string {
	target := p.Target
	p.Stamp, p.Target = newStamp(now, true), ""
	b.begun = encode(p, target)
	return b.jar.requestID(logoutKind, b.begun)
}

// ResumeLogin returns the pending login with the request's ID. One that is too old is returned
// together with the error, so that another try can lead to the same page.
func (b *Browser) ResumeLogin(id string, now time.Time) (p PendingLogin, err error) {
	found, err := b.resume(loginKind, id, now)
	decode(found.value, &p, &p.Options)
	return p, err
}

// ResumeLogout is ResumeLogin for a logout.
func (b *Browser) ResumeLogout(id string, now time.Time) (p PendingLogout, err error) {
	found, err := b.resume(logoutKind, id, now)
	decode(found.value, &p, &p.Options)
	return p, err
}

func (b *Browser) resume(kind, id string, now time.Time) (pendingCookie, error) {
	if len(id) != requestIDLength {
		return pendingCookie{}, errors.New("the answer is unsolicited: its InResponseTo is missing or not ours")
	}
	for _, c := range b.pending {
		if b.jar.requestID(kind, c.value) != id {
			continue
		}
		if now.Unix()-c.Started > int64(PendingLifetime.Seconds()) {
			return c, fmt.Errorf("%w: this browser has had its %s for %w", ErrStale, kind, glue.ErrTookTooLong)
		}
		return c, nil
	}
	return pendingCookie{}, fmt.Errorf("%w: this browser has no %s for it: it began in another browser, has ended, "+
		"made room for those of other tabs, or cookies are blocked", ErrStale, kind)
}

// EndPending removes the pending login or logout that has the stamp.
func (b *Browser) EndPending(stamp Stamp) {
	for _, c := range b.pending {
		if c.Stamp == stamp {
			b.remove(c.names...)
		}
	}
}

// PendingLoginIDs returns the IDs of the AuthnRequests that the browser has out at the IdP.
func (b *Browser) PendingLoginIDs() (ids []string) {
	for _, c := range b.pending {
		if !c.IsLogout {
			ids = append(ids, b.jar.requestID(loginKind, c.value))
		}
	}
	return ids
}

// LatestLogout returns the pending logout that began last, or the zero value.
func (b *Browser) LatestLogout() (p PendingLogout) {
	var latest pendingCookie
	for _, c := range b.pending {
		if c.IsLogout && !c.Began().Before(latest.Began()) {
			latest = c
		}
	}
	decode(latest.value, &p, &p.Options)
	return p
}

// oldestNonce returns a secret on which tabs that log in at once agree.
func (b *Browser) oldestNonce() string {
	var oldest Stamp
	for _, c := range b.pending {
		if oldest.Nonce == "" || c.Began().Before(oldest.Began()) {
			oldest = c.Stamp
		}
	}
	return oldest.Nonce
}

func (j *Jar) requestID(kind, value string) string {
	digest := j.Digest(kind, value)
	return ("_" + hex.EncodeToString(digest[:]))[:requestIDLength]
}

// A pending cookie's value is its JSON in base64, a dot, and the target. The target stands apart,
// because base64 would make it a third longer. A target is visible ASCII without quotes and
// backslashes, so only the semicolon and the comma need an escape.
var (
	escape   = strings.NewReplacer("~", "~t", ";", "~s", ",", "~c")
	unescape = strings.NewReplacer("~t", "~", "~s", ";", "~c", ",")
)

// encode leaves out a target that would not fit into the slots.
func encode[P PendingLogin | PendingLogout](pending P, target string) string {
	data, _ := json.Marshal(pending) // these types always encode
	value := base64.RawURLEncoding.EncodeToString(data)
	target = escape.Replace(target)
	if len(value)+len(target) >= slotCount*slotSize {
		return value
	}
	return value + "." + target
}

// decode fills in pending and its options, and reports whether the value is well-formed.
func decode[P PendingLogin | PendingLogout | Stamp](value string, pending *P, options *Options) bool {
	head, target, hasTarget := strings.Cut(value, ".")
	data, err := base64.RawURLEncoding.DecodeString(head)
	if err != nil || json.Unmarshal(data, pending) != nil {
		return false
	}
	if hasTarget {
		options.Target = unescape.Replace(target)
	}
	return true
}
