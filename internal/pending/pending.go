// Package pending keeps the logins and logouts that are out at the IdP.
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
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/cookie"
	"github.com/upvsauth/upvsauth/internal/login"
)

const (
	// Lifetime is how long the IdP may take to answer.
	Lifetime = 30 * time.Minute
	// The cookie lasts longer, so that another try still knows its page.
	cookieLifetime = 2 * time.Hour

	// Per browser. Proxies commonly refuse headers over 8 KiB.
	maxPending      = 8
	maxPendingBytes = 4096

	idLength = 41 // an underscore and 160 bits in hexadecimal
)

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
	Nonce    string       `json:"n"`
	Started  int64        `json:"t"`
	Target   string       `json:"r,omitzero"`
	Level    claims.Level `json:"l,omitzero"`
	MaxAge   int64        `json:"a,omitzero"` // in seconds
	Replaces *[32]byte    `json:"s,omitzero"` // a session's key: its Lax cookie misses the IdP's POST
}

// Need is what the login must bring.
func (e *Exchange) Need() login.Need {
	return login.Need{Level: e.Level, MaxAge: time.Duration(e.MaxAge) * time.Second}
}

// Jar is one service's way to a browser's exchanges.
type Jar struct {
	Prefix string                          // of the cookies' names
	Digest func(kind, value string) string // in hexadecimal
}

func (j *Jar) requestID(kind Kind, value string) string {
	return ("_" + j.Digest(string(kind), value))[:idLength]
}

func (j *Jar) name(requestID string) string { return j.Prefix + requestID[1:13] }

// Begin gives the browser e, and returns the ID for its request.
func (j *Jar) Begin(h http.Header, r *http.Request, kind Kind, e Exchange, now time.Time) (string, error) {
	e.Nonce, e.Started = rand.Text(), now.Unix()
	data, err := json.Marshal(e)
	if err != nil {
		return "", err
	}
	value := base64.RawURLEncoding.EncodeToString(data)
	id := j.requestID(kind, value)

	// Browsers list older cookies first (RFC 6265, section 5.4); those make room.
	count, size := 1, len(j.name(id))+len(value)
	for _, c := range slices.Backward(j.cookies(r)) {
		if count, size = count+1, size+len(c.Name)+len(c.Value); count > maxPending || size > maxPendingBytes {
			drop(h, c.Name)
		}
	}
	cookie.Set(h, j.name(id), value, http.SameSiteNoneMode, int(cookieLifetime.Seconds()))
	return id, nil
}

// Resume returns this browser's exchange with the request's ID. One that is too
// old comes back together with the error.
func (j *Jar) Resume(r *http.Request, kind Kind, id string, now time.Time) (Exchange, error) {
	var e Exchange
	if len(id) != idLength {
		return e, errors.New("the answer is unsolicited: its InResponseTo is missing or not ours")
	}
	c, err := r.Cookie(j.name(id))
	if err != nil || j.requestID(kind, c.Value) != id {
		return e, fmt.Errorf("%w: this browser has no %s for it: it began in another browser, has ended, or cookies are blocked", ErrStale, kind)
	}
	data, err := base64.RawURLEncoding.DecodeString(c.Value)
	if err != nil || json.Unmarshal(data, &e) != nil {
		return Exchange{}, fmt.Errorf("the %s is malformed", kind)
	}
	if now.Unix()-e.Started > int64(Lifetime.Seconds()) {
		return e, fmt.Errorf("%w: this browser has had its %s for more than 30 minutes", ErrStale, kind)
	}
	return e, nil
}

// End removes the exchange that Resume has returned for id.
func (j *Jar) End(h http.Header, id string) { drop(h, j.name(id)) }

// AbandonAll removes the browser's exchanges, so that a login which is still
// open in another tab cannot undo a logout.
func (j *Jar) AbandonAll(h http.Header, r *http.Request) {
	for _, c := range j.cookies(r) {
		drop(h, c.Name)
	}
}

func (j *Jar) cookies(r *http.Request) []*http.Cookie {
	return slices.DeleteFunc(r.Cookies(), func(c *http.Cookie) bool { return !strings.HasPrefix(c.Name, j.Prefix) })
}

func drop(h http.Header, name string) { cookie.Set(h, name, "", http.SameSiteNoneMode, -1) }
