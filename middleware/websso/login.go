package websso

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/pending"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// loopWindow is how long after a forced login another one counts as a loop.
const loopWindow = 10 * time.Second

func (s *SSO) startLogin(x *exchange) (*saml2.Outgoing, error) {
	p, err := s.links.readLoginQuery(x.r.URL.Query())
	if err != nil {
		return nil, s.links.offerRetry(refuse(middleware.CodeLoginInvalid, err), p)
	}
	// Background requests get no cookie. A client without fetch metadata is
	// taken at its word, because it asked for this URL.
	if x.r.Header.Get("Sec-Fetch-Mode") != "" && !glue.IsNavigation(x.r) {
		return nil, s.links.offerRetry(refuse(middleware.CodeUnauthenticated, errors.New("only a top-level navigation can start a login")), p)
	}
	// Under a second host name the cookie would be set where the ACS cannot read it.
	if glue.IsNavigation(x.r) && !s.site.HasHost(x.r) && !x.r.URL.Query().Has(arrived) {
		return &saml2.Outgoing{URL: withArrived(s.links.loginURL(p))}, nil
	}
	s.warnOfExpiryDaily(x.now)
	party, err := s.party(x.now)
	if err != nil {
		return nil, err
	}
	current, id, err := s.session(x.r, x.now)
	if err != nil {
		return nil, err
	}
	if current != nil {
		x.result.Principal, p.Session = current.principal, (*[32]byte)(&id)
		if p.MaxAge > 0 && p.Level <= current.principal.Level && x.now.Sub(current.forcedAt) < loopWindow {
			return nil, s.links.offerRetry(stepUpFailed(errors.New("a forced login has just ended, and is not recent enough")), p)
		}
		// A step-up never steps down, or two guards could take turns for ever.
		if p.Need() != (glue.Need{}) {
			p.Level = max(p.Level, current.principal.Level)
		}
	}
	p.Force = s.mustNotReuse(x, current)
	p.StepUp = current != nil && (p.Force || p.Need() != glue.Need{})
	p.Level, p.Language = max(p.Level, s.config.MinLevel), s.language(x.r)

	return signed(s.request(x, pending.Login, p, party.Peer.Login, func(to saml2.Endpoint, id string) (*saml2.Outgoing, error) {
		return party.AuthnRequest(to, id, s.site.URL(s.site.ACS), p.Level, p.Force || p.MaxAge > 0)
	}))
}

// mustNotReuse reports whether it would be wrong for the IdP to answer from a login that it has.
// We only ask: to refuse an old answer would lock a person out where the IdP ignores ForceAuthn.
func (s *SSO) mustNotReuse(x *exchange, current *Session) bool {
	if current != nil { // ÚPVS's login would end when the session does, and no time would be gained
		return !s.sessions.canExtend(current) && current.principal.ExpiresAt.Sub(x.now) <= warnBefore+time.Minute
	}
	// A receipt without its session's cookie is a login that we refused, or a logout that the IdP
	// has not confirmed. The next person at this computer must not come in by it.
	id, hasCookie := s.sessionKey(x.r)
	return slices.ContainsFunc(s.pending.Receipts(x.r), func(r pending.Receipt) bool { return r.Open(x.now) && (!hasCookie || r.Session != id) })
}

func (s *SSO) language(r *http.Request) string { return glue.Of(s).Responder().Language(r) }

// signed turns a failure to sign, as of a key in a hardware module, into 503.
func signed(message *saml2.Outgoing, err error) (*saml2.Outgoing, error) {
	if err != nil {
		return nil, refuse(middleware.CodeUnavailable, err)
	}
	return message, nil
}

func stepUpFailed(cause error) error {
	return &middleware.Refusal{Code: middleware.CodeInsufficientAuthentication, Status: http.StatusForbidden, Cause: cause}
}
