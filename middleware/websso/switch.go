package websso

import (
	"errors"

	"github.com/upvsauth/upvsauth/internal/sso/pending"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// The person picks the subject at the IdP, which reuses its session until a
// logout. A switch is therefore a logout, and then a login.

func (s *SSO) startSwitch(x *exchange) (*saml2.Outgoing, error) {
	p, err := s.links.readLoginQuery(x.form())
	if err != nil {
		return nil, &middleware.Refusal{Code: middleware.CodeLoginInvalid, Cause: err, SwitchURL: s.links.switchURL(p)}
	}
	x.result.Check, p.Switch = "switch", true
	answer, err := s.logOut(x, p)
	if refusal, ok := errors.AsType[*middleware.Refusal](err); ok && refusal.Code == middleware.CodeUnavailable {
		refusal.SwitchURL = s.links.switchURL(p) // for another try
	}
	return answer, err
}

// afterLogout returns where the browser goes once the IdP has had its say, or nil
// if it must be told of a failure. Unless the IdP's session is known to have
// ended, a switch forces the login, or it would bring the same subject again.
func (s *SSO) afterLogout(x *exchange, p pending.Exchange, idpEnded bool, failure error) *saml2.Outgoing {
	switch {
	case p.Switch:
		if !idpEnded && p.MaxAge == 0 {
			p.MaxAge = int64(pending.Lifetime.Seconds())
		}
		if headerSize(x.w.Header())+len(s.links.loginURL(p)) > maxHeaders {
			p.Target = ""
		}
		return &saml2.Outgoing{URL: withArrived(s.links.loginURL(p))}
	case failure != nil:
		return nil
	}
	return &saml2.Outgoing{URL: s.site.Absolute(p.Target)}
}
