// Package pending keeps the logins and logouts that are out at the IdP, and the receipts of
// the logins that it has confirmed.
//
// Each lives in the browser's cookies, so anonymous traffic takes no room on the
// server. The request's ID is a digest of the cookie, which has a random part,
// and the IdP signs the ID into its answer. So only the browser that holds the
// unaltered cookie can use the answer, and instances need no shared secret.
package pending

import (
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// Lifetime is how long the IdP may take to answer.
const Lifetime = 30 * time.Minute

const idLength = 41 // an underscore and 160 bits in hexadecimal

// ErrStale marks the failures that ordinary use brings, and another try mends.
var ErrStale = errors.New("the answer comes too late, or to another browser")

// Kind tells logins from logouts. An answer to one never fits the other.
type Kind string

// The kinds.
const (
	Login  Kind = "pending login"
	Logout Kind = "pending logout"
)

// Exchange is one login or logout.
type Exchange struct {
	Nonce     string       `json:"n"`
	Started   int64        `json:"t"`
	Millis    int          `json:"m,omitzero"` // after Started
	Language  string       `json:"i,omitzero"` // of the page on which it began
	Seen      string       `json:"e,omitzero"` // the receipts that the browser had then
	Force     bool         `json:"f,omitzero"` // the IdP is to ask again, though no age is demanded
	StepUp    bool         `json:"p,omitzero"` // the login is to be stronger or newer than its session's
	Overtaken bool         `json:"v,omitzero"` // a login was open in another tab, and the IdP may know only that one
	Partial   bool         `json:"h,omitzero"` // the service's own part of the logout has failed
	Unsent    bool         `json:"u,omitzero"` // a script has begun the logout, and the IdP has yet to be asked
	IsLogout  bool         `json:"o,omitzero"`
	Again     bool         `json:"g,omitzero"` // the IdP may have forgotten the login
	Switch    bool         `json:"x,omitzero"` // a login follows this logout
	InWindow  bool         `json:"w,omitzero"` // the login has a tab of its own, and no target
	Target    string       `json:"r,omitzero"`
	Level     claims.Level `json:"l,omitzero"`
	MaxAge    int64        `json:"a,omitzero"` // in seconds
	// Session is the key of the session that this replaces or ends. A login needs
	// it because the session's Lax cookie misses the IdP's POST.
	Session *[32]byte `json:"s,omitzero"`
}

// Began is by our own clock.
func (e *Exchange) Began() time.Time { return time.UnixMilli(e.Started*1000 + int64(e.Millis)) }

// Need is what the login must bring.
func (e *Exchange) Need() glue.Need {
	return glue.Need{Level: e.Level, MaxAge: time.Duration(e.MaxAge) * time.Second}
}

// A target is visible ASCII without quotes and backslashes, so a cookie can hold
// all of it but these two. Base64 would make it a third longer.
var (
	escape   = strings.NewReplacer("~", "~t", ";", "~s", ",", "~c")
	unescape = strings.NewReplacer("~t", "~", "~s", ";", "~c", ",")
)

func (e Exchange) encode() string {
	target := escape.Replace(e.Target)
	e.Target = ""
	data, _ := json.Marshal(e) // these types always encode
	value := base64.RawURLEncoding.EncodeToString(data)
	if len(value)+len(target) >= slotCount*slotSize {
		return value
	}
	return value + "." + target
}

func decode(value string) (e Exchange, ok bool) {
	head, target, apart := strings.Cut(value, ".")
	data, err := base64.RawURLEncoding.DecodeString(head)
	if err != nil || json.Unmarshal(data, &e) != nil {
		return Exchange{}, false
	}
	if apart {
		e.Target = unescape.Replace(target)
	}
	return e, true
}

// Jar is one service's way to a browser's exchanges. It is safe for concurrent use.
type Jar struct {
	Prefix string                          // of the cookies' names
	Digest func(kind, value string) string // in hexadecimal

	turn atomic.Uint32 // where the search for free slots begins
}

func (j *Jar) requestID(kind Kind, value string) string {
	return ("_" + j.Digest(string(kind), value))[:idLength]
}

// Begin returns the ID for e's request, and the Set-Cookie headers that give e
// to the browser.
func (j *Jar) Begin(r *http.Request, kind Kind, e Exchange, now time.Time) (string, http.Header) {
	e.Nonce, e.Started, e.Millis, e.IsLogout = rand.Text(), now.Unix(), now.Nanosecond()/1e6, kind == Logout
	if e.Seen = ""; kind == Login {
		for _, receipt := range j.Receipts(r) {
			e.Seen += receipt.tag() + " "
		}
	}
	value := e.encode()
	return j.requestID(kind, value), j.write(r, value)
}

// Resume returns this browser's exchange with the request's ID. One that is too
// old comes back together with the error.
func (j *Jar) Resume(r *http.Request, kind Kind, id string, now time.Time) (Exchange, error) {
	if len(id) != idLength {
		return Exchange{}, errors.New("the answer is unsolicited: its InResponseTo is missing or not ours")
	}
	found, ok := j.find(r, kind, id)
	switch {
	case !ok:
		return Exchange{}, fmt.Errorf("%w: this browser has no %s for it: it began in another browser, has ended, "+
			"made room for those of other tabs, or cookies are blocked", ErrStale, kind)
	case now.Unix()-found.Started > int64(Lifetime.Seconds()):
		return found.Exchange, fmt.Errorf("%w: this browser has had its %s for %w", ErrStale, kind, glue.ErrTookTooLong)
	}
	return found.Exchange, nil
}

func (j *Jar) find(r *http.Request, kind Kind, id string) (held, bool) {
	for _, h := range j.read(r) {
		if j.requestID(kind, h.value) == id {
			return h, true
		}
	}
	return held{}, false
}

// End removes the exchange that Resume has returned for id.
func (j *Jar) End(h http.Header, r *http.Request, kind Kind, id string) {
	found, _ := j.find(r, kind, id)
	drop(h, found.names)
}

// OpenLogins returns the IDs of the requests that this browser has out at the IdP.
func (j *Jar) OpenLogins(r *http.Request) (ids []string) {
	for _, found := range j.read(r) {
		if !found.IsLogout {
			ids = append(ids, j.requestID(Login, found.value))
		}
	}
	return ids
}

// FirstNonce returns the nonce of the oldest exchange that this browser has out at the IdP. Tabs
// that log in at once all find the same one.
func (j *Jar) FirstNonce(r *http.Request) string {
	var first Exchange
	for _, found := range j.read(r) {
		if first.Nonce == "" || found.Began().Before(first.Began()) {
			first = found.Exchange
		}
	}
	return first.Nonce
}

// LoggingOut returns the logout that this browser began last and has not finished, and the ID
// of its request, which is empty if there is none.
func (j *Jar) LoggingOut(r *http.Request) (last Exchange, id string) {
	for _, found := range j.read(r) {
		if found.IsLogout && !found.Began().Before(last.Began()) {
			last, id = found.Exchange, j.requestID(Logout, found.value)
		}
	}
	return last, id
}
