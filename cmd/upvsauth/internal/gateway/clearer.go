package gateway

import (
	"context"
	"crypto/cipher"
	"encoding/base64"
	"fmt"
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/middleware"
)

// cookieClearer deletes the service's own cookies (saml.clear_cookies) at a logout, and at a login
// whose actor or subject differs from the browser's last. A nil cookieClearer does nothing.
//
// Each login sets a last-login cookie, because the session may have expired long before the next
// login. Its value is a random nonce and an AEAD tag over the actor and the subject, so it identifies
// nobody and differs at every login.
type cookieClearer struct {
	cookies       []config.Cookie
	sessionName   string // of the session cookie
	lastLoginName string // of the last-login cookie
	aead          cipher.AEAD
}

func newCookieClearer(file *config.File) (*cookieClearer, error) {
	aead, err := deriveAEAD(file.SAML.SigningKey.PrivateKey, "upvsauth gateway last login")
	if err != nil {
		return nil, fmt.Errorf("saml.signing: %w", err)
	}
	session := cookie.Name(file.SAML.EntityID)
	// The suffix begins with an underscore. With a hyphen, the library would take the cookie for one
	// of its own.
	return &cookieClearer{cookies: file.ClearCookies, sessionName: session, lastLoginName: session + "_last", aead: aead}, nil
}

type responseHeaderKey struct{}

// withResponseHeader puts w's header into r's context, so that onDecision can add cookies to the
// response of a SAML endpoint. Those endpoints report their decision before they write.
func (c *cookieClearer) withResponseHeader(w http.ResponseWriter, r *http.Request) *http.Request {
	if c == nil {
		return r
	}
	return r.WithContext(context.WithValue(r.Context(), responseHeaderKey{}, w.Header()))
}

// onDecision clears the service's cookies if the response deletes the session cookie, or logs another
// person in. It looks at Set-Cookie and not at the decision's outcome: a logout that fails at the
// store still logs the browser out, and a cross-site logout does not.
func (c *cookieClearer) onDecision(r *http.Request, d middleware.Decision) {
	if c == nil {
		return
	}
	h, _ := r.Context().Value(responseHeaderKey{}).(http.Header)
	for _, set := range (&http.Response{Header: h}).Cookies() {
		switch {
		case set.Name != c.sessionName:
		case set.MaxAge < 0:
			c.clear(h)
			cookie.Set(h, c.lastLoginName, "", http.SameSiteNoneMode, -1)
		case d.Check == "login":
			c.onLogin(h, r, d)
		}
	}
}

// onLogin clears the service's cookies unless the last-login cookie is for the same actor and subject,
// and then sets a new last-login cookie.
func (c *cookieClearer) onLogin(h http.Header, r *http.Request, d middleware.Decision) {
	// One UUID can have two mailboxes, and then only the delegation tells the subjects apart.
	who := fmt.Appendf(nil, "%s %s %t", d.Actor, d.Subject, d.Delegation.Kind == claims.Self)
	last, _ := base64.RawURLEncoding.DecodeString(cookie.Value(r.Header, c.lastLoginName)) // a damaged value fails in Open
	if _, err := c.aead.Open(nil, nil, last, who); err != nil {
		c.clear(h)
	}
	tag := c.aead.Seal(nil, nil, nil, who) //nolint:gosec // this AEAD draws its own random nonce
	// SameSite=None, because the next login arrives as a cross-site POST from the IdP.
	cookie.Set(h, c.lastLoginName, base64.RawURLEncoding.EncodeToString(tag), http.SameSiteNoneMode, 0)
}

// clear deletes the service's cookies. With these attributes a browser accepts the deletion whatever
// the name's prefix (such as __Host- or __Secure-), and also inside the IdP's logout iframe.
func (c *cookieClearer) clear(h http.Header) {
	for _, own := range c.cookies {
		deletion := http.Cookie{ //nolint:gosec // it only deletes
			Name: own.Name, Path: own.Path, Domain: own.Domain, MaxAge: -1, Secure: true, HttpOnly: true, SameSite: http.SameSiteNoneMode,
		}
		h.Add("Set-Cookie", deletion.String())
	}
}
