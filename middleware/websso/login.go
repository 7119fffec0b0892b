package websso

import (
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/login"
	"github.com/upvsauth/upvsauth/internal/sso/pending"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// loopWindow is how long after a forced login another one counts as a loop.
const loopWindow = 10 * time.Second

// maxEscapedTarget keeps the redirect to the login within [maxHeaders].
const maxEscapedTarget = 3400

// arrived marks a login URL that we have built from BaseURL. A proxy may change
// Host, so the request itself cannot show that the browser is there.
const arrived = "arrived"

func withArrived(link string) string {
	if strings.Contains(link, "?") {
		return link + "&" + arrived
	}
	return link + "?" + arrived
}

// loginURLFor is the URL function of [login.Endpoints].
func (s *SSO) loginURLFor(r *http.Request, need login.Need) (string, error) {
	page := s.site.PublicURI(r)
	path, _, _ := strings.Cut(strings.TrimPrefix(page, s.site.Prefix), "?")
	if s.site.IsExchange(path) {
		return "", errors.New(path + " has reached auth.Required or a guard; route it to the SSO, outside them")
	}
	link := s.loginURL(s.exchangeFor(r, need))
	if login.IsNavigation(r) && !s.site.HasHost(r) {
		link = withArrived(link)
	}
	return link, nil
}

// exchangeFor returns the login that meets need, and comes back to r's page.
func (s *SSO) exchangeFor(r *http.Request, need login.Need) pending.Exchange {
	page := s.site.PublicURI(r)
	// The URL of a fetch or a form POST is no page to come back to.
	if !login.IsNavigation(r) {
		page = r.Referer()
	}
	return pending.Exchange{Target: s.site.Target(page), Level: need.Level, MaxAge: int64(need.MaxAge / time.Second)}
}

func (s *SSO) loginURL(p pending.Exchange) string { return s.link(s.site.Login, url.Values{}, p) }

// link returns the URL of an endpoint, with p added to its query.
func (s *SSO) link(path string, query url.Values, p pending.Exchange) string {
	if p.Target != "" && len(url.QueryEscape(p.Target)) <= maxEscapedTarget {
		query.Set("return", p.Target)
	}
	if p.Level.Known() {
		query.Set("level", p.Level.String())
	}
	if p.MaxAge > 0 {
		query.Set("max_age", strconv.FormatInt(p.MaxAge, 10))
	}
	if p.InWindow {
		query.Set(login.WindowParameter, "")
	}
	if len(query) == 0 {
		return s.site.URL(path)
	}
	return s.site.URL(path) + "?" + query.Encode()
}

// readLoginQuery is the reverse of link. A target off this service is dropped.
func (s *SSO) readLoginQuery(query url.Values) (pending.Exchange, error) {
	p := pending.Exchange{Target: s.site.Target(query.Get("return")), InWindow: query.Has(login.WindowParameter)}
	if query.Has("level") {
		level, _ := strconv.Atoi(query.Get("level"))
		if p.Level = claims.Level(level); !p.Level.Known() {
			return p, errors.New("the parameter level is not 1 to 4")
		}
	}
	if query.Has("max_age") {
		var err error
		if p.MaxAge, err = strconv.ParseInt(query.Get("max_age"), 10, 32); err != nil || p.MaxAge < 1 {
			return p, errors.New("the parameter max_age is not a number of seconds from 1 up")
		}
	}
	return p, nil
}

func (s *SSO) startLogin(x *exchange) (*saml2.Outgoing, error) {
	p, err := s.readLoginQuery(x.r.URL.Query())
	if err != nil {
		return nil, refuse(middleware.CodeLoginInvalid, err)
	}
	// Background requests get no cookie. A client without fetch metadata is
	// taken at its word, because it asked for this URL.
	if x.r.Header.Get("Sec-Fetch-Mode") != "" && !login.IsNavigation(x.r) {
		return nil, s.offerRetry(refuse(middleware.CodeUnauthenticated, errors.New("only a top-level navigation can start a login")), p)
	}
	// Under a second host name the cookie would be set where the ACS cannot read it.
	if login.IsNavigation(x.r) && !s.site.HasHost(x.r) && !x.r.URL.Query().Has(arrived) {
		return &saml2.Outgoing{URL: withArrived(s.loginURL(p))}, nil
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
			return nil, s.offerRetry(stepUpFailed(errors.New("a forced login has just ended, and is not recent enough")), p)
		}
		// A step-up never steps down, or two guards could take turns for ever.
		if p.Need() != (login.Need{}) {
			p.Level = max(p.Level, current.principal.Level)
		}
	}
	p.Level = max(p.Level, s.config.MinLevel)

	return signed(s.request(x, pending.Login, p, party.Peer.Login, func(to saml2.Endpoint, id string) (*saml2.Outgoing, error) {
		return party.AuthnRequest(to, id, s.site.URL(s.site.ACS), p.Level, p.MaxAge > 0)
	}))
}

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

// offerRetry adds to a refusal the link that starts the same login again.
func (s *SSO) offerRetry(err error, p pending.Exchange) error {
	if refusal, ok := errors.AsType[*middleware.Refusal](err); ok {
		refusal.LoginURL = s.loginURL(p)
	}
	return err
}
