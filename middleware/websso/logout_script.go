package websso

import (
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// A script cannot follow a redirect to the IdP. So when a script sends the logout, we end the sessions,
// keep the LogoutRequest back, and ask the script to take the whole page to the onward URL.

// onwardParameter turns the logout endpoint into the onward URL.
const onwardParameter = "onward"

func (s *SSO) onwardURL() string { return s.site.URL(s.site.Logout) + "?" + onwardParameter }

// waitForNavigation saves the logout in a pending cookie, and redirects the script to the onward URL.
func (s *SSO) waitForNavigation(x *exchange, pending cookie.PendingLogout) (*saml2.Outgoing, error) {
	pending.NeedsNavigation = true
	return s.fitHeaders(x, pending.Target, func(target string, _ bool) (*saml2.Outgoing, error) {
		pending.Target = target
		x.browser.BeginLogout(pending, x.now)
		return &saml2.Outgoing{URL: s.onwardURL()}, nil
	})
}

// resumeLogout serves the onward URL. It ends no session, because any site can make a browser send a
// GET. It only continues what this browser's own POST has begun, and only if no one has logged in since.
func (s *SSO) resumeLogout(x *exchange) (*saml2.Outgoing, error) {
	pending := x.browser.LatestLogout()
	isWaiting := pending.NeedsNavigation && x.now.Sub(pending.Began()) <= cookie.PendingLifetime && !x.browser.HasSession()
	if isWaiting && isFromScript(x.r) {
		x.result.Notice, x.result.Onward = glue.LogoutByAScript, s.onwardURL()
		return nil, nil
	}
	if !isWaiting || !glue.IsNavigation(x.r) {
		return &saml2.Outgoing{URL: s.site.Home()}, nil
	}

	var latest *idpLogin
	if pending.LoginKey != nil {
		logins, err := s.sessions.readLogins(x.r.Context(), []cookie.Key{*pending.LoginKey}, x.now)
		if err != nil {
			return nil, err
		}
		if len(logins) > 0 {
			latest = &logins[0]
		}
	}
	x.browser.EndPending(pending.Stamp)
	pending.NeedsNavigation = false
	pending.Target = s.site.Target(pending.Target) // the cookie is not signed
	return s.sendLogoutRequest(x, latest, pending)
}
