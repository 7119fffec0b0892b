package gateway

import (
	"errors"
	"net/http"
	"strings"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

const codeNoAssertion middleware.Code = "no_assertion"

func (g *gateway) keepsAssertions() bool {
	return g.signer != nil && g.sso != nil && g.file.SAML.KeepAssertion
}

// sessionCookie returns the value of r's session cookie, or "" if no assertion is kept for p. The
// service's token carries this value encrypted, because the stored assertion can be decrypted only
// with the cookie.
func (g *gateway) sessionCookie(r *http.Request, p *claims.Principal) string {
	if p.Source != claims.SourceSAML || !g.keepsAssertions() {
		return ""
	}
	sent, err := r.Cookie(cookie.Name(g.file.SAML.EntityID))
	if err != nil {
		return ""
	}
	return sent.Value
}

// serveAssertion returns a session's SAML assertion to a service that presents the gateway's token for
// that session.
func (g *gateway) serveAssertion(w http.ResponseWriter, r *http.Request) {
	xml, refusal := g.assertion(r)
	decision := middleware.Decision{Check: "assertion", Outcome: middleware.Allowed}
	if refusal != nil {
		decision.Outcome = middleware.Refused
		decision.Code = refusal.Code
		decision.Cause = refusal.Cause
		g.logger.InfoContext(r.Context(), "upvsauth: refused", "check", decision.Check, "code", refusal.Code, "cause", refusal.Cause)
	}
	g.record(r, decision)
	if refusal != nil {
		g.sendRefusal(w, r, refusal)
		return
	}
	w.Header().Set("Content-Type", "application/samlassertion+xml")
	w.Header().Set("Cache-Control", "no-store")
	_, _ = w.Write(xml) //nolint:gosec // signed XML for the service, not a page
}

func (g *gateway) assertion(r *http.Request) ([]byte, *middleware.Refusal) {
	none := func(cause error) *middleware.Refusal {
		return &middleware.Refusal{Code: codeNoAssertion, Status: http.StatusNotFound, Text: "No assertion is kept. A new login brings one.", Cause: cause}
	}
	if !g.keepsAssertions() {
		return nil, none(errors.New("this needs saml.keep_assertion and identity.token"))
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	value, err := g.signer.cookieOf(token, g.now())
	if err != nil || !strings.EqualFold(scheme, "Bearer") {
		return nil, &middleware.Refusal{Code: middleware.CodeInvalidToken, Cause: errors.Join(errors.New("the gateway's own token is needed"), err)}
	}
	session := (&http.Request{Method: http.MethodGet, Header: http.Header{"Cookie": {cookie.Name(g.file.SAML.EntityID) + "=" + value}}}).WithContext(r.Context())
	switch xml, err := g.sso.Assertion(session); {
	case errors.Is(err, websso.ErrNoAssertion):
		return nil, none(err)
	case err != nil:
		return nil, &middleware.Refusal{Code: middleware.CodeUnavailable, Cause: err}
	default:
		return xml, nil
	}
}
