package websso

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
	"github.com/upvsauth/upvsauth/internal/login"
	"github.com/upvsauth/upvsauth/internal/saml2"
)

const (
	pendingLifetime = 30 * time.Minute
	// The cookie lasts longer, so that another try still knows its page.
	pendingCookieLifetime = 2 * time.Hour

	// Per browser. Proxies commonly refuse headers over 8 KiB.
	maxPending      = 8
	maxPendingBytes = 4096

	idLength = 41 // an underscore and 160 bits in hexadecimal
)

// pending is a login or a logout that is out at the IdP.
//
// It lives in a cookie, so anonymous traffic takes no room on the server. The
// request's ID is a digest of that cookie, which has a random part, and the IdP
// signs the ID into its answer. So only the browser that holds the unaltered
// cookie can use the answer, and instances need no shared secret.
type pending struct {
	Nonce    string       `json:"n"`
	Started  int64        `json:"t"`
	Target   string       `json:"r,omitzero"`
	Level    claims.Level `json:"l,omitzero"`
	MaxAge   int64        `json:"a,omitzero"` // in seconds
	Replaces *Key         `json:"s,omitzero"` // a session's key: its Lax cookie misses the IdP's POST
}

// The kinds of pending exchange. An answer to one never fits the other.
const (
	pendingLogin  = "pending login"
	pendingLogout = "pending logout"
)

func (p *pending) need() login.Need {
	return login.Need{Level: p.Level, MaxAge: time.Duration(p.MaxAge) * time.Second}
}

func (s *SSO) requestID(kind, cookie string) string {
	return ("_" + s.key(kind, cookie).String())[:idLength]
}

func (s *SSO) pendingName(requestID string) string { return s.cookies.pendingPrefix + requestID[1:13] }

// begin gives the browser p, and returns the ID for its request.
func (s *SSO) begin(x *exchange, kind string, p pending) (string, error) {
	p.Nonce, p.Started = rand.Text(), x.now.Unix()
	data, err := json.Marshal(p)
	if err != nil {
		return "", err
	}
	value := base64.RawURLEncoding.EncodeToString(data)
	id := s.requestID(kind, value)

	// Browsers list older cookies first (RFC 6265, section 5.4); those make room.
	count, size := 1, len(s.pendingName(id))+len(value)
	for _, cookie := range slices.Backward(s.pendingCookies(x.r)) {
		if count, size = count+1, size+len(cookie.Name)+len(cookie.Value); count > maxPending || size > maxPendingBytes {
			dropPending(x.w, cookie.Name)
		}
	}
	setCookie(x.w, s.pendingName(id), value, http.SameSiteNoneMode, int(pendingCookieLifetime.Seconds()))
	return id, nil
}

// resume returns this browser's pending exchange that m claims to answer. One
// that is too old comes back together with the error.
func (s *SSO) resume(x *exchange, kind string, m *saml2.Message) (pending, error) {
	var p pending
	id := m.InResponseTo()
	if len(id) != idLength {
		return p, fmt.Errorf("the %s is unsolicited: its InResponseTo is missing or not ours", m.Root.Tag)
	}
	cookie, err := x.r.Cookie(s.pendingName(id))
	if err != nil || s.requestID(kind, cookie.Value) != id {
		return p, fmt.Errorf("%w has no %s for the %s: it began in another browser, has ended, or cookies are blocked", errStale, kind, m.Root.Tag)
	}
	data, err := base64.RawURLEncoding.DecodeString(cookie.Value)
	if err != nil || json.Unmarshal(data, &p) != nil {
		return pending{}, fmt.Errorf("the %s is malformed", kind)
	}
	p.Target = s.site.target(p.Target)
	if x.now.Unix()-p.Started > int64(pendingLifetime.Seconds()) {
		return p, fmt.Errorf("%w has had its %s for more than 30 minutes", errStale, kind)
	}
	return p, nil
}

// errStale marks the failures that ordinary use brings, and another try mends.
var errStale = errors.New("this browser")

// abandonAll removes the browser's pending cookies, so that a login which is
// still open in another tab cannot undo a logout.
func (s *SSO) abandonAll(x *exchange) {
	for _, cookie := range s.pendingCookies(x.r) {
		dropPending(x.w, cookie.Name)
	}
}

func (s *SSO) pendingCookies(r *http.Request) []*http.Cookie {
	return slices.DeleteFunc(r.Cookies(), func(c *http.Cookie) bool { return !strings.HasPrefix(c.Name, s.cookies.pendingPrefix) })
}

// end removes the cookie of a pending exchange that resume has returned.
func (s *SSO) end(x *exchange, m *saml2.Message) {
	dropPending(x.w, s.pendingName(m.InResponseTo()))
}

func dropPending(w http.ResponseWriter, name string) {
	setCookie(w, name, "", http.SameSiteNoneMode, -1)
}
