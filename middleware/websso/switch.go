package websso

import (
	"errors"
	"net/url"

	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// The person picks the subject at the IdP, which reuses that choice until a logout. A switch to
// another subject is therefore a logout, and then a login.

func (s *SSO) startSwitch(x *exchange) (*saml2.Outgoing, error) {
	return s.startSwitchWith(x, s.readForm(x))
}

func (s *SSO) startSwitchWith(x *exchange, fields url.Values) (*saml2.Outgoing, error) {
	options, err := s.links.readOptions(fields)
	if err != nil {
		return nil, &middleware.Refusal{Code: middleware.CodeLoginInvalid, Cause: err, SwitchURL: s.links.switchURL(options)}
	}
	x.result.Check = "switch"
	answer, err := s.logOut(x, cookie.PendingLogout{Options: options, Switch: true})
	if refusal, ok := errors.AsType[*middleware.Refusal](err); ok && refusal.Code == middleware.CodeUnavailable {
		refusal.SwitchURL = s.links.switchURL(options) // for another try
	}
	return answer, err
}

// loginAfterSwitch redirects to the login. Unless the IdP's login is known to have ended, it asks for
// a new one, or the IdP would send the same subject again.
func (s *SSO) loginAfterSwitch(x *exchange, options cookie.Options, idpEnded bool) *saml2.Outgoing {
	if !idpEnded && options.MaxAge == 0 {
		options.MaxAge = int64(cookie.PendingLifetime.Seconds())
	}
	answer, _ := s.fitHeaders(x, options.Target, func(target string, _ bool) (*saml2.Outgoing, error) {
		options.Target = target
		return &saml2.Outgoing{URL: withArrived(s.links.loginURL(options))}, nil
	})
	return answer
}
