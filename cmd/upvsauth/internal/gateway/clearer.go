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

// clearer removes the service's own cookies when a browser's person changes. A nil one does nothing.
//
// Each login leaves a mark in the browser, because the session may be long gone at the next. The mark
// is a random nonce and a tag over the actor and the subject, so it names no one, and no two are alike.
type clearer struct {
	cookies       []config.Cookie
	session, mark string // the names of our cookies
	seal          cipher.AEAD
}

func newClearer(file *config.File) (*clearer, error) {
	seal, err := sealOf(file.SAML.SigningKey.PrivateKey, "upvsauth gateway last login")
	if err != nil {
		return nil, fmt.Errorf("saml.signing: %w", err)
	}
	session := cookie.Name(file.SAML.EntityID)
	// After a hyphen, the library would take the name for one of its own.
	return &clearer{cookies: file.ClearCookies, session: session, mark: session + "_last", seal: seal}, nil
}

type answerHeaderKey struct{}

// watch lets decided add to the answer of a SAML endpoint, which reports before it writes.
func (c *clearer) watch(w http.ResponseWriter, r *http.Request) *http.Request {
	if c == nil {
		return r
	}
	return r.WithContext(context.WithValue(r.Context(), answerHeaderKey{}, w.Header()))
}

// decided goes by what the answer does to the session's cookie, and not by the outcome. A logout that
// fails at the store still logs the browser out, and one that another site has sent does not.
func (c *clearer) decided(r *http.Request, d middleware.Decision) {
	if c == nil {
		return
	}
	h, _ := r.Context().Value(answerHeaderKey{}).(http.Header)
	for _, set := range (&http.Response{Header: h}).Cookies() {
		switch {
		case set.Name != c.session:
		case set.MaxAge < 0:
			c.clear(h)
			cookie.Set(h, c.mark, "", http.SameSiteNoneMode, -1)
		case d.Check == "login":
			c.logIn(h, r, d)
		}
	}
}

func (c *clearer) logIn(h http.Header, r *http.Request, d middleware.Decision) {
	// One UUID can have two mailboxes, and then only the delegation tells the subjects apart.
	who := fmt.Appendf(nil, "%s %s %t", d.Actor, d.Subject, d.Delegation.Kind == claims.Self)
	last, _ := base64.RawURLEncoding.DecodeString(cookie.Value(r.Header, c.mark)) // a damaged one does not open
	if _, err := c.seal.Open(nil, nil, last, who); err != nil {
		c.clear(h)
	}
	mark := c.seal.Seal(nil, nil, nil, who) //nolint:gosec // this AEAD draws its own random nonce
	// The next login is a cross-site POST, which carries no other kind of cookie.
	cookie.Set(h, c.mark, base64.RawURLEncoding.EncodeToString(mark), http.SameSiteNoneMode, 0)
}

// clear uses the attributes that a browser takes under any prefix of a name, and in the IdP's frame too.
func (c *clearer) clear(h http.Header) {
	for _, own := range c.cookies {
		gone := http.Cookie{ //nolint:gosec // it only deletes
			Name: own.Name, Path: own.Path, Domain: own.Domain, MaxAge: -1, Secure: true, HttpOnly: true, SameSite: http.SameSiteNoneMode,
		}
		h.Add("Set-Cookie", gone.String())
	}
}
