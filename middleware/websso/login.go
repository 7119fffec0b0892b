package websso

import (
	"errors"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// loopWindow is how long after a forced login another one counts as a loop.
const loopWindow = 10 * time.Second

// startLogin gives the browser a pending login, and sends it to the IdP with an AuthnRequest.
// acs.go takes the answer.
func (s *SSO) startLogin(x *exchange) (*saml2.Outgoing, error) {
	options, err := s.links.readOptions(x.r.URL.Query())
	if err != nil {
		return nil, s.links.offerRetry(refuse(middleware.CodeLoginInvalid, err), options)
	}
	// A fetch or a frame could not follow the redirect, and its cookie could push out a real login's.
	// A client that sends no Sec-Fetch-Mode has asked for this URL on purpose, and may go on.
	if x.r.Header.Get("Sec-Fetch-Mode") != "" && !glue.IsNavigation(x.r) {
		return nil, s.links.offerRetry(refuse(middleware.CodeUnauthenticated, errors.New("only a top-level navigation can start a login")), options)
	}
	// Under a second host name, the cookie would be set where the ACS cannot read it.
	if glue.IsNavigation(x.r) && !s.site.HasHost(x.r) && !x.r.URL.Query().Has(arrivedParameter) {
		return &saml2.Outgoing{URL: withArrived(s.links.loginURL(options))}, nil
	}
	s.warnOfExpiryDaily(x.now)
	party, err := s.party(x.now)
	if err != nil {
		return nil, err
	}
	current, key, err := s.session(x.r, x.now)
	if err != nil {
		return nil, err
	}

	// We ask for ForceAuthn, but do not refuse an answer from an older login unless MaxAge is set.
	// Otherwise an IdP that ignores ForceAuthn would lock the person out.
	pending := cookie.PendingLogin{Options: options, Language: s.language(x.r)}
	var force bool
	if current == nil {
		force = x.browser.MustForceLogin(x.now)
	} else { // whoever is at this browser is logged in already, so tracked logins protect no one
		x.result.Principal = current.principal
		if isLoop(current, options, x.now) {
			return nil, s.links.offerRetry(stepUpFailed(errors.New("a forced login has just ended, and is not recent enough")), options)
		}
		force = s.isAboutToEnd(current, x.now)
		pending.Session = (*cookie.Key)(&key)
		pending.StepUp = force || options.Need() != glue.Need{}
		if options.Need() != (glue.Need{}) {
			// A step-up never asks for less than the session has, or two guards could take turns for ever.
			pending.Level = max(pending.Level, current.principal.Level)
		}
	}
	pending.Level = max(pending.Level, s.config.MinLevel)

	return signed(s.fitHeaders(x, options.Target, func(target string, post bool) (*saml2.Outgoing, error) {
		pending.Target = target
		id := x.browser.BeginLogin(pending, x.now)
		return party.AuthnRequest(party.Peer.Login.Pick(post), id, s.site.URL(s.site.ACS), pending.Level, force || pending.MaxAge > 0)
	}))
}

// isLoop reports whether a forced login has just made the session, and a guard asks for another
// that would be no better.
func isLoop(current *Session, options cookie.Options, now time.Time) bool {
	return options.MaxAge > 0 && options.Level <= current.principal.Level && now.Sub(current.forcedAt) < loopWindow
}

// isAboutToEnd reports whether a person logs in because the session is about to end. That login must be
// forced: one that ÚPVS reused would end when the session does.
func (s *SSO) isAboutToEnd(current *Session, now time.Time) bool {
	return !s.sessions.canExtend(current) && current.principal.ExpiresAt.Sub(now) <= warnBefore+time.Minute
}

func (s *SSO) language(r *http.Request) string { return s.endpoints.Responder().Language(r) }

// stepUpFailed has the status 403, because with the usual 401 a client would try again.
func stepUpFailed(cause error) error {
	return &middleware.Refusal{Code: middleware.CodeInsufficientAuthentication, Status: http.StatusForbidden, Cause: cause}
}
