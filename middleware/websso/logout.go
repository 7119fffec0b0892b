package websso

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/pending"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

func (s *SSO) startLogout(x *exchange) (*saml2.Outgoing, error) {
	if x.r.URL.Query().Has(switchParameter) {
		return s.startSwitch(x)
	}
	return s.logOut(x, pending.Exchange{Target: s.links.returnTarget(x.form())})
}

// askToLogOut answers a link. It changes nothing, because any site can make a browser follow one.
func (s *SSO) askToLogOut(x *exchange) (*saml2.Outgoing, error) {
	p := pending.Exchange{Target: s.links.returnTarget(x.r.URL.Query())}
	x.result.Notice, x.result.Onward = glue.LogoutByALink, s.links.link(s.site.Logout, url.Values{}, p)
	return nil, nil
}

// logOut ends the browser's sessions here, and only then turns to the IdP.
func (s *SSO) logOut(x *exchange, p pending.Exchange) (*saml2.Outgoing, error) {
	if err := s.crossOrigin.Check(x.r); err != nil {
		return nil, refuse(middleware.CodeCrossOrigin, err)
	}
	// A second click may come after an earlier release has taken the session's cookie away.
	begun, _ := s.pending.LoggingOut(x.r)
	h, receipts := x.w.Header(), s.pending.Receipts(x.r)
	b := s.browserOf(x.r, receipts, nil)
	if b.logins == nil {
		b = s.browserOf(x.r, nil, begun.Session)
	}
	s.forget(x, b)
	if p.Switch {
		s.setPageOwner(h, cmp.Or(s.pageOwner(x.r).duringSwitch(), loggedOutOwner()))
	} else {
		s.setPageOwner(h, loggedOutOwner())
	}

	logins, partial, err := s.sessions.endOwn(x.r.Context(), b, x.now)
	if err != nil { // this browser is logged out all the same, and can try again
		s.keepReceipt(x, receipts, b.logins[len(b.logins)-1])
		return nil, err
	}
	var last *Session
	if logins != nil {
		last, p.Session = logins[len(logins)-1].Session, (*[32]byte)(&logins[len(logins)-1].id)
		s.keepReceipt(x, receipts, *p.Session)
	}
	s.pending.Withdraw(h, receipts, func(r pending.Receipt) bool { return !r.Open(x.now) && (last == nil || r.Session != *p.Session) })
	live := liveOf(logins)
	p.Again = live == nil || x.now.Sub(live.principal.AuthTime) >= defaultLifetime
	for _, r := range slices.Backward(receipts) { // a later login that we cannot name may be the IdP's
		if last == nil || r.Session == *p.Session {
			break
		}
		p.Again = p.Again && !r.Open(x.now)
	}
	if live != nil {
		x.result.Principal = live.principal
	}

	p.Language, p.Partial, p.Overtaken = s.language(x.r), partial, len(b.requests) > 0
	if byAScript(x.r) {
		p.Unsent = true
		_, cookies := s.pending.Begin(x.r, pending.Logout, p, x.now)
		if headerSize(h)+headerSize(cookies) > maxHeaders {
			p.Target = ""
			_, cookies = s.pending.Begin(x.r, pending.Logout, p, x.now)
		}
		addCookies(x.w, cookies)
		return &saml2.Outgoing{URL: s.site.URL(s.site.Logout) + "?" + onwardParameter}, nil
	}
	return s.tellTheIdP(x, last, p)
}

// forget removes the session's cookie, and the logins of other tabs, which could undo a logout.
func (s *SSO) forget(x *exchange, b browser) {
	for _, id := range b.requests {
		s.pending.End(x.w.Header(), x.r, pending.Login, id)
	}
	cookie.Set(x.w.Header(), s.cookieName, "", http.SameSiteLaxMode, -1)
}

// keepReceipt makes sure that a login has an open receipt while its logout is under way, so that
// the next login is forced if the IdP never confirms it. The receipt has a name of its own, which
// a login that is still being answered cannot withdraw.
func (s *SSO) keepReceipt(x *exchange, receipts []pending.Receipt, id Key) {
	receipt := pending.Receipt{Name: pending.ReceiptName(id.String()), Session: id, Until: x.now.Add(defaultLifetime).Unix()}
	if i := slices.IndexFunc(receipts, func(r pending.Receipt) bool { return r.Session == id && r.Open(x.now) }); i >= 0 {
		receipt.Until = receipts[i].Until
	}
	s.pending.Give(x.w.Header(), x.r, receipt, x.now)
}

// onwardParameter marks the GET by which a logout that a script has sent goes on to the IdP.
const onwardParameter = "onward"

// byAScript is true of a request whose redirect to the IdP no browser would show, as when Turbo or
// htmx sends a form. Older browsers tell only by the library's own header.
func byAScript(r *http.Request) bool {
	h := r.Header
	return h.Get("Sec-Fetch-Mode") != "" && !glue.WantsPage(r) || h.Get("Hx-Request") != "" || h.Get("X-Turbo-Request-Id") != ""
}

// resumeLogout ends nothing here, because any site can make a browser send a GET. It only carries
// on what this browser's own POST has begun.
func (s *SSO) resumeLogout(x *exchange) (*saml2.Outgoing, error) {
	p, id := s.pending.LoggingOut(x.r)
	switch _, loggedIn := s.sessionKey(x.r); {
	case !p.Unsent || loggedIn || x.now.Sub(p.Began()) > pending.Lifetime || !byAScript(x.r) && !glue.IsNavigation(x.r):
		return &saml2.Outgoing{URL: s.site.Home()}, nil
	case byAScript(x.r):
		x.result.Notice, x.result.Onward = glue.LogoutByAScript, s.site.URL(s.site.Logout)+"?"+onwardParameter
		return nil, nil
	}
	var last *Session
	if p.Session != nil {
		logins, err := s.sessions.logins(x.r.Context(), []Key{*p.Session}, x.now)
		if err != nil {
			return nil, err
		} else if logins != nil {
			last = logins[0].Session
		}
	}
	s.pending.End(x.w.Header(), x.r, pending.Logout, id)
	p.Unsent, p.Target = false, s.site.Target(p.Target)
	return s.tellTheIdP(x, last, p)
}

// tellTheIdP takes the latest login, or nil if there is none to tell of.
func (s *SSO) tellTheIdP(x *exchange, last *Session, p pending.Exchange) (*saml2.Outgoing, error) {
	if last == nil && slices.ContainsFunc(s.pending.Receipts(x.r), func(r pending.Receipt) bool { return r.Open(x.now) }) {
		return s.afterLogout(x, p, false, errUnknownLogin), refuse(middleware.CodeLogoutUnconfirmed, errUnknownLogin)
	}
	if last == nil {
		return s.afterLogout(x, p, false, nil), nil
	}
	var request *saml2.Outgoing
	party, err := s.party(x.now)
	switch {
	case err != nil:
		err = errors.Unwrap(err) // the cause alone: this is no 503
	case party.Peer.ID != last.principal.Issuer:
		err = errors.New("the session is from another IdP")
	case len(party.Peer.Logout) == 0:
		err = errNoLogoutService
	default:
		request, err = s.request(x, pending.Logout, p, party.Peer.Logout, func(to saml2.Endpoint, id string) (*saml2.Outgoing, error) {
			return party.LogoutRequest(to, id, last.login, "")
		})
	}
	if err != nil {
		return s.afterLogout(x, p, false, err), refuse(middleware.CodeLogoutUnconfirmed, err)
	}
	return request, nil
}

var errUnknownLogin = errors.New("the IdP may have a login that the store does not know, so we cannot name it")

var errNoLogoutService = errors.New("the IdP's metadata has no SingleLogoutService")

// EndSessions ends every session in which id is the actor or the subject, on all
// instances that share the store, as when a delegation is withdrawn. A login that
// is on its way is refused too. The person can log in again afterwards, and stays
// logged in at the IdP. After an error some sessions may live on: call it again.
//
// For up to 20 minutes ÚPVS may send the person back with the old delegation, so keep your own
// record of a withdrawal, and check it in a [middleware.Require] rule.
//
// It cannot find the sessions that a release without EndSessions has stored. Each is checked at its
// next request instead, and ends there if that comes within SessionLifetime, or 26 minutes without
// one. Instances that still run such a release do not make this check.
func (s *SSO) EndSessions(ctx context.Context, id uuid.UUID) error {
	if id == uuid.Nil {
		return errors.New("websso: EndSessions needs an identity, not the nil UUID")
	}
	return s.sessions.endIdentity(ctx, id, s.config.Now())
}
