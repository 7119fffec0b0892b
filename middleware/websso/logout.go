package websso

import (
	"errors"
	"net/http"
	"net/url"

	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// This file has the logout that begins at the service. logout_receive.go has the one that begins at the IdP.

// askToLogOut answers a link with a page that has a button. It changes nothing, because any site can
// make a browser follow a link.
func (s *SSO) askToLogOut(x *exchange) (*saml2.Outgoing, error) {
	options := cookie.Options{Target: s.links.returnTarget(x.r.URL.Query())}
	x.result.Notice, x.result.Onward = glue.LogoutByALink, s.links.link(s.site.Logout, url.Values{}, options)
	return nil, nil
}

func (s *SSO) startLogout(x *exchange) (*saml2.Outgoing, error) {
	return s.startLogoutWith(x, s.readForm(x))
}

// startLogoutWith begins a logout, or a switch if the URL asks for one. fields are the form's.
func (s *SSO) startLogoutWith(x *exchange, fields url.Values) (*saml2.Outgoing, error) {
	if x.r.URL.Query().Has(switchParameter) {
		return s.startSwitchWith(x, fields)
	}
	return s.logOut(x, cookie.PendingLogout{Options: cookie.Options{Target: s.links.returnTarget(fields)}})
}

// logOut ends the browser's sessions here, and only then turns to the IdP. The numbers are those of
// the diagram in docs/architecture.md.
func (s *SSO) logOut(x *exchange, pending cookie.PendingLogout) (*saml2.Outgoing, error) {
	b := x.browser

	// 1. Refuse a POST from another site.
	if err := s.crossOrigin.Check(x.r); err != nil {
		return nil, refuse(middleware.CodeCrossOrigin, err)
	}

	// 2. Log the browser out. This holds even if the store then fails.
	b.RemoveSessionAndPendingLogins()
	if pending.Switch {
		b.CoverPages()
	} else {
		b.EmptyPages()
	}

	// 3. End the sessions of all the browser's logins, and call OnLogout.
	keys := b.KeysToLogOut()
	logins, hookFailed, err := s.sessions.logOutBrowser(x.r.Context(), keys, b.PendingLoginIDs(), x.now)
	if err != nil {
		// The person gets 503 and a button to try again, and we keep trying in the background.
		// The IdP has not been told, so the login stays tracked.
		b.TrackLogout(keys[len(keys)-1], x.now)
		return nil, err
	}
	b.UntrackExpired(x.now)

	// 4. Keep the latest login tracked until the IdP confirms its end.
	var latest *idpLogin
	if len(logins) > 0 {
		latest = &logins[len(logins)-1]
		pending.LoginKey = (*cookie.Key)(&latest.key)
		b.TrackLogout(latest.key, x.now)
	}
	live := latestSession(logins)
	if live != nil {
		x.result.Principal = live.principal
	}
	idpMayHaveEnded := live == nil || x.now.Sub(live.principal.AuthTime) >= cookie.UsualLoginLifetime
	pending.UnknownPrincipalOK = idpMayHaveEnded && !b.MayHaveLoginAfter(pending.LoginKey, x.now)
	pending.HadPendingLogin = len(b.PendingLoginIDs()) > 0
	pending.HookFailed = hookFailed
	pending.Language = s.language(x.r)

	// 5. Send the browser to the IdP with a LogoutRequest.
	if isFromScript(x.r) {
		return s.waitForNavigation(x, pending)
	}
	return s.sendLogoutRequest(x, latest, pending)
}

var (
	errUnknownLogin    = errors.New("the IdP may have a login that the store does not know, so we cannot name it")
	errNoLogoutService = errors.New("the IdP's metadata has no SingleLogoutService")
)

// sendLogoutRequest asks the IdP to end the browser's latest login, which is nil if the store knows none.
func (s *SSO) sendLogoutRequest(x *exchange, latest *idpLogin, pending cookie.PendingLogout) (*saml2.Outgoing, error) {
	if latest == nil && !x.browser.MayHaveLoginAfter(nil, x.now) {
		return s.afterLogout(x, pending, false, nil)
	}
	var request *saml2.Outgoing
	party, err := s.party(x.now)
	switch {
	case latest == nil:
		err = errUnknownLogin
	case err != nil:
		err = errors.Unwrap(err) // the cause without its 503, since the logout here has worked
	case party.Peer.ID != latest.issuer:
		err = errors.New("the session is from another IdP")
	case len(party.Peer.Logout) == 0:
		err = errNoLogoutService
	default:
		request, err = s.fitHeaders(x, pending.Target, func(target string, post bool) (*saml2.Outgoing, error) {
			pending.Target = target
			return party.LogoutRequest(party.Peer.Logout.Pick(post), x.browser.BeginLogout(pending, x.now), latest.name, "")
		})
	}
	if err != nil {
		return s.afterLogout(x, pending, false, refuse(middleware.CodeLogoutUnconfirmed, err))
	}
	return request, nil
}

// handleLogoutResponse is step 6: it takes the IdP's answer, and tells the person how the logout went.
func (s *SSO) handleLogoutResponse(x *exchange, party *saml2.Party, m *saml2.Message) (*saml2.Outgoing, error) {
	pending, err := x.browser.ResumeLogout(m.InResponseTo(), x.now)
	x.result.Language = pending.Language
	if err != nil {
		return nil, refuse(middleware.CodeLogoutInvalid, err)
	}
	status, err := party.VerifyLogoutResponse(m, m.InResponseTo(), s.site.URL(s.site.LogoutResponse))
	if err != nil {
		return nil, refuse(middleware.CodeLogoutInvalid, err)
	}
	x.browser.EndPending(pending.Stamp)

	confirmed := status.Top == saml2.Success.Top
	endedBefore := status.Second == "UnknownPrincipal" && pending.UnknownPrincipalOK
	if pending.LoginKey != nil && (confirmed || endedBefore && !pending.HadPendingLogin) {
		x.browser.Untrack(*pending.LoginKey)
	}
	switch {
	case status.Second == "PartialLogout":
		return s.afterLogout(x, pending, false, &middleware.Refusal{Code: middleware.CodeLogoutPartial, Detail: status.String(), Cause: status})
	case !confirmed && !endedBefore:
		return s.afterLogout(x, pending, false, &middleware.Refusal{Code: middleware.CodeLogoutUnconfirmed, Detail: status.String(), Cause: status})
	case pending.HookFailed:
		return s.afterLogout(x, pending, true, hookFailedPage(pending.Language))
	}
	return s.afterLogout(x, pending, true, nil)
}

// afterLogout ends a logout. A failure is shown as a page, and otherwise the browser goes to the
// return target. A switch goes on to its login either way, and a failure is only logged.
func (s *SSO) afterLogout(x *exchange, pending cookie.PendingLogout, idpEnded bool, failure error) (*saml2.Outgoing, error) {
	pending.Target = s.site.Target(pending.Target) // it may have come from a cookie, which is not signed
	switch {
	case pending.Switch:
		return s.loginAfterSwitch(x, pending.Options, idpEnded), failure
	case failure != nil:
		return nil, failure
	}
	return &saml2.Outgoing{URL: s.site.Absolute(pending.Target)}, nil
}

func hookFailedPage(language string) *middleware.Refusal {
	refusal := refuse(middleware.CodeLogoutPartial, errors.New("OnLogout has failed"))
	refusal.Title = "The logout is not complete"
	refusal.Text = "Part of this service could not log you out. Close all browser windows before you leave this device."
	if language == "sk" {
		refusal.Title = "Odhlásenie nie je úplné"
		refusal.Text = "Časť tejto služby vás nedokázala odhlásiť. Skôr než odídete od zariadenia, zatvorte všetky okná prehliadača."
	}
	return refusal
}

// isFromScript reports whether a script has sent r, as when Turbo or htmx sends a form. Older browsers
// show that only by the library's own header.
func isFromScript(r *http.Request) bool {
	h := r.Header
	return h.Get("Sec-Fetch-Mode") != "" && !glue.WantsPage(r) || h.Get("Hx-Request") != "" || h.Get("X-Turbo-Request-Id") != ""
}
