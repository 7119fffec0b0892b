package websso

import (
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// formDroppedParameter turns the login endpoint, which every service routes to us, into a notice.
const formDroppedParameter = "form-dropped"

func sayFormDropped(x *exchange) (*saml2.Outgoing, error) {
	x.result.Notice = glue.FormDropped
	return nil, nil
}

// pageOwner is the PageOwner function of [glue.Endpoints].
func (s *SSO) pageOwner(r *http.Request) glue.PageOwner {
	owner := s.cookies.Read(r).Owner()
	return glue.PageOwner{CookieName: s.cookies.OwnerName(), Cookie: owner.String(), LoggedOut: owner.IsLoggedOut(), Switching: owner.IsSwitching()}
}

// loggedIn is the LoggedIn function of [glue.Endpoints].
func (s *SSO) loggedIn(r *http.Request) (claims.Principal, bool) {
	session := s.browsersSession(r, s.cookies.Read(r))
	if session == nil {
		return claims.Principal{}, false
	}
	return session.principal, true
}

// browsersSession finds the session that a page may name. It admits no one. It returns nil if there is
// no session, and also if the store fails.
//
// The IdP's cross-site POST lacks the session's cookie, so the session is then found by its tracking
// cookie. That is no credential, so the page-owner cookie must also match the session's actor and subject.
func (s *SSO) browsersSession(r *http.Request, b *cookie.Browser) *Session {
	now := s.config.Now()
	session, _, _ := s.session(r, now)
	if key, found := b.OwnersLogin(); found && !b.HasSession() {
		session, _ = s.sessions.find(r.Context(), key, now)
		if session != nil && !b.Owner().Is(session.principal, key) {
			return nil
		}
	}
	if session == nil || s.lacksAccount(session) {
		return nil
	}
	return session
}
