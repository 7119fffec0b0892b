package websso

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/common/intake"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/pending"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// keptReceipts is how many of its earlier receipts a browser keeps at a login. Any one that a
// logout does not name is enough to force the next login.
const keptReceipts = 3

// VerifyResponse makes the ACS's checks on a decoded Response to requestID, and
// starts no session. An assertion passes once. Tying requestID to the browser
// that began the login is up to the caller. The error is a *[middleware.Refusal].
func (s *SSO) VerifyResponse(ctx context.Context, xml []byte, requestID string) (claims.Principal, error) {
	root, err := saml2.ParseResponse(xml)
	if err != nil {
		return claims.Principal{}, refuse(middleware.CodeLoginInvalid, err)
	}
	now := s.config.Now()
	_, assertion, err := s.verify(root, requestID, now)
	if err != nil {
		return claims.Principal{}, err
	}
	if err := s.sessions.useAssertion(ctx, assertion.ID); err != nil {
		return claims.Principal{}, err
	}
	session, err := s.config.judge(assertion, glue.Need{}, now)
	if err != nil {
		return claims.Principal{}, err
	}
	return session.principal, nil
}

// finishLogin is the assertion consumer service. If it fails, the browser keeps
// the session that it had.
func (s *SSO) finishLogin(x *exchange) (_ *saml2.Outgoing, err error) {
	var p pending.Exchange
	defer func() { err = s.links.offerRetry(err, p) }()

	var c *confirmed
	var requestID string
	err = x.receive(middleware.CodeLoginInvalid, []string{"Response"}, func(m *saml2.Message) (err error) {
		if p, err = s.resume(x, pending.Login, m); errors.Is(err, pending.ErrStale) {
			requestID = m.InResponseTo()
			return err
		} else if err != nil {
			return refuse(middleware.CodeLoginInvalid, err)
		}
		x.result.Need = p.Need()
		c, err = s.verifyAnswer(x, m, p)
		return err
	})
	if errors.Is(err, intake.ErrOverloaded) { // the IdP may have a login, which the next person must not come in by
		s.pending.Give(x.w.Header(), x.r, blankReceipt(x.now), x.now)
	}
	if errors.Is(err, pending.ErrStale) {
		return nil, s.staleAnswer(x, requestID, err)
	} else if err != nil {
		return nil, err
	}

	// The person is logged in at the IdP now. Whatever we make of that, the browser gets a receipt.
	receipt, err := s.admit(x, c, p)
	s.pending.Give(x.w.Header(), x.r, receipt, x.now)
	switch {
	case err != nil:
		return nil, err
	case p.InWindow:
		x.result.Notice = glue.LoggedInWindow
		return nil, nil
	}
	return &saml2.Outgoing{URL: s.site.Absolute(p.Target)}, nil
}

// verifyAnswer returns the login with which m answers p.
func (s *SSO) verifyAnswer(x *exchange, m *saml2.Message, p pending.Exchange) (*confirmed, error) {
	party, assertion, err := s.verify(m.Root, m.InResponseTo(), x.now)
	if err != nil {
		if _, refused := errors.AsType[saml2.Status](err); !refused { // it may only be late, as from a phone that slept
			s.pending.Give(x.w.Header(), x.r, blankReceipt(x.now), x.now)
		}
		return nil, err
	}
	c := &confirmed{Assertion: assertion, requestID: m.InResponseTo(), began: p.Began(), now: x.now}
	if s.config.KeepAssertion && assertion.Reusable() {
		c.kept = party.StandAlone(assertion)
	}
	return c, nil
}

// admit begins a session and sets its cookie, or says why not. It returns a receipt either way.
func (s *SSO) admit(x *exchange, c *confirmed, p pending.Exchange) (pending.Receipt, error) {
	ctx, h, receipts := x.r.Context(), x.w.Header(), s.pending.Receipts(x.r)
	c.earlier = s.browserOf(x.r, receipts, p.Session).logins
	session, refusal := s.config.judge(c.Assertion, p.Need(), x.now)

	err := s.sessions.useAssertion(ctx, c.ID)
	if err == nil && session != nil { // an assertion that names no one leaves the request open
		x.result.Principal = session.principal
		s.pending.End(h, x.r, pending.Login, c.requestID)
		err = s.sessions.useRequest(ctx, c.requestID)
	}
	if err == nil {
		err = s.sessions.confirm(ctx, c)
	}
	if err != nil {
		return blankReceipt(x.now), err
	}
	receipt := pending.Receipt{Name: pending.ReceiptName(c.requestID), Session: c.id, Until: c.until.Unix(), Language: p.Language}
	surplus := receipts[:max(len(receipts)-keptReceipts, 0)]

	if refusal == nil {
		refusal = s.begin(x, c, session, p)
	}
	if refusal != nil {
		live, err := s.sessions.turnAway(ctx, c)
		s.pending.Withdraw(h, surplus, func(r pending.Receipt) bool { return err == nil && !slices.Contains(live, r.Session) })
		return receipt, cmp.Or(err, refusal)
	}
	if s.sessions.replace(ctx, c, session) {
		s.pending.Withdraw(h, receipts, func(r pending.Receipt) bool {
			return !r.Open(x.now) || p.Follows(r) || slices.Contains(surplus, r)
		})
	}
	cookie.Set(h, s.cookieName, c.cookie, http.SameSiteLaxMode, 0)
	s.setPageOwner(h, s.pageOwner(x.r).afterLogin(session.principal, c.id, s.pending.FirstNonce(x.r)))
	return receipt, nil
}

// begin gives a session its ID and its account, and stores it.
func (s *SSO) begin(x *exchange, c *confirmed, session *Session, p pending.Exchange) error {
	if err := s.sessions.identify(x.r.Context(), c, session, p.StepUp); err != nil {
		return err
	}
	x.result.Principal = session.principal
	err := s.config.giveAccount(x.r, session)
	if refusal, ok := errors.AsType[*middleware.Refusal](err); ok { // she may have another subject that is welcome
		refusal.SwitchURL = cmp.Or(refusal.SwitchURL, s.links.switchURL(p))
		return refusal
	}
	return s.sessions.begin(x.r.Context(), c, session)
}

// verify returns the assertion of a Response that passes every check of SAML.
func (s *SSO) verify(response *etree.Element, requestID string, now time.Time) (*saml2.Party, *saml2.Assertion, error) {
	party, err := s.party(now)
	if err != nil {
		return nil, nil, err
	}
	assertion, err := party.VerifyResponse(response, requestID, s.site.URL(s.site.ACS))
	if status, ok := errors.AsType[saml2.Status](err); ok {
		return nil, nil, &middleware.Refusal{Code: middleware.CodeLoginRefused, Detail: status.String(), Cause: err}
	} else if err != nil {
		return nil, nil, refuse(middleware.CodeLoginInvalid, err)
	}
	return party, assertion, nil
}

// judge returns the session that a verified assertion gives, and why we refuse it, if we do. The
// session is nil if the assertion gives none.
func (c *Config) judge(assertion *saml2.Assertion, need glue.Need, now time.Time) (*Session, error) {
	p, err := assertion.Principal(c.Levels)
	switch {
	case err != nil:
		return nil, refuse(middleware.CodeLoginInvalid, err)
	case !p.ExpiresAt.IsZero() && !now.Before(p.ExpiresAt):
		return nil, refuse(middleware.CodeLoginInvalid, errors.New("the IdP's session has ended (SessionNotOnOrAfter)"))
	case c.SessionLifetime != 0:
		p.ExpiresAt = now.Add(c.SessionLifetime).UTC()
	case p.ExpiresAt.IsZero():
		p.ExpiresAt = now.Add(defaultLifetime).UTC()
	}
	session := admitted(p, assertion)
	if c.IdleTimeout != 0 {
		session.endsAt, session.principal.ExpiresAt = p.ExpiresAt, now.Add(c.IdleTimeout).UTC()
	}
	if need.MaxAge > 0 {
		session.forcedAt = now.UTC()
	}
	if err := need.And(glue.Need{Level: c.MinLevel}).Check(p, now); err != nil {
		return session, stepUpFailed(err)
	}
	return session, nil
}

// staleAnswer is for an answer that this browser no longer waits for. It returns nil if the browser
// has only gone back to the IdP's page, and is still logged in.
func (s *SSO) staleAnswer(x *exchange, requestID string, cause error) error {
	receipts := s.pending.Receipts(x.r)
	i := slices.IndexFunc(receipts, func(r pending.Receipt) bool { return r.Name == pending.ReceiptName(requestID) })
	if i < 0 {
		s.pending.Give(x.w.Header(), x.r, blankReceipt(x.now), x.now)
		return refuse(middleware.CodeLoginExpired, cause)
	}
	x.result.Language = receipts[i].Language
	logins, err := s.sessions.logins(x.r.Context(), s.browserOf(x.r, receipts, nil).logins, x.now)
	if err != nil || liveOf(logins) == nil {
		return cmp.Or(err, error(refuse(middleware.CodeLoginExpired, cause)))
	}
	x.result.Notice, x.result.Onward = glue.LoggedInAlready, s.site.Home()
	return nil
}

// blankReceipt stands for a login that the IdP may have, and that we cannot name to it.
func blankReceipt(now time.Time) pending.Receipt {
	return pending.Receipt{Name: "0", Until: now.Add(defaultLifetime).Unix()}
}
