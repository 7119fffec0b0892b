package websso

import (
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// formDroppedParameter turns the login endpoint, which every service routes to us, into a notice.
const formDroppedParameter = "form-dropped"

func sayFormDropped(x *exchange) (*saml2.Outgoing, error) {
	x.result.Notice = glue.FormDropped
	return nil, nil
}

// ownerForPage is the PageOwner function of [glue.Endpoints].
func (s *SSO) ownerForPage(r *http.Request) glue.PageOwner {
	o := s.pageOwner(r)
	return glue.PageOwner{CookieName: s.ownerCookieName(), Cookie: o.String(), LoggedOut: o.isLoggedOut(), Switching: o.isSwitching()}
}

// loggedIn is the LoggedIn function of [glue.Endpoints]. It is for the words of a page, and
// admits no one.
//
// The IdP's cross-site POST lacks the session's cookie, so the session is then found by the
// browser's receipts. Those are no credential, so the page-owner cookie must name the same session.
func (s *SSO) loggedIn(r *http.Request) (claims.Principal, bool) {
	now := s.config.Now()
	session, _, _ := s.session(r, now) // in an outage the page names no one
	if _, hasCookie := s.sessionKey(r); !hasCookie {
		owner := s.pageOwner(r)
		for _, receipt := range s.pending.Receipts(r) {
			if owner.login != owner.digest("login", Key(receipt.Session).String()) {
				continue
			}
			if found, _ := s.sessions.find(r.Context(), receipt.Session, now); found != nil && owner == owner.afterLogin(found.principal, receipt.Session, "") {
				session = found
			}
			break
		}
	}
	if session == nil || s.config.OnLogin != nil && !session.hasAccount {
		return claims.Principal{}, false
	}
	return session.principal, true
}

func (s *SSO) isLoggedIn(r *http.Request) bool {
	_, ok := s.loggedIn(r)
	return ok
}
