package websso

import (
	"cmp"
	"context"
	"errors"

	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// finishLogin is the assertion consumer service (ACS), to which the IdP posts its Response. The
// numbers are those of the diagram in docs/architecture.md. If we refuse the login, the browser
// keeps the session that it had.
func (s *SSO) finishLogin(x *exchange) (_ *saml2.Outgoing, err error) {
	// The IdP has logged the person in even if the browser now hangs up, so our records of that are still written.
	ctx := context.WithoutCancel(x.r.Context())
	b := x.browser
	login := &newLogin{}
	defer func() { err = s.links.offerRetry(err, login.pending.Options) }()

	// 1. Find the browser's pending login, and verify the Response.
	err = x.receive(middleware.CodeLoginInvalid, []string{"Response"}, func(m *saml2.Message) error { return s.verifyLogin(x, m, login) })
	if err != nil {
		return nil, s.handleUnusableResponse(x, login.requestID, err)
	}
	// refusal says why we do not admit the login, if we do not. session is nil only if the attributes
	// are faulty, or the IdP's own session has ended.
	session, refusal := s.config.checkPolicy(login.assertion, login.pending.Need(), x.now)

	// 2. Use up the assertion and the request, so that neither passes twice.
	// 3. Store the IdP's name for the login, and track the login in the browser. The person is logged
	//    in at the IdP whether or not we admit them, so a logout must be able to name this login.
	err = s.sessions.useAssertion(ctx, login.assertion.ID)
	if err == nil && session != nil { // without a session the request stays open, so the IdP may answer it again
		x.result.Principal = session.principal
		b.EndPending(login.pending.Stamp)
		err = s.sessions.useRequest(ctx, login.requestID)
	}
	if err == nil {
		err = s.sessions.saveName(ctx, login.idpLogin(), login.until().Sub(x.now))
	}
	if err != nil {
		b.TrackUnknownLogin(x.now)
		return nil, err
	}
	b.TrackLogin(login.requestID, cookie.TrackedLogin{Key: login.key, Until: login.until(), Language: login.pending.Language}, x.now)

	// 4. Call OnLogin, and store the session.
	if refusal == nil {
		refusal = s.createSession(x, login, session)
	}
	if refusal != nil {
		live, err := s.sessions.keepSessionsAfterRefusal(ctx, login)
		if err == nil {
			b.UntrackOld(x.now, live)
		}
		return nil, cmp.Or(err, refusal)
	}

	// 5. End the browser's earlier sessions. If the store fails, they stay tracked, so that a logout finds them.
	if s.sessions.endReplaced(ctx, login, session) == nil {
		b.UntrackOld(x.now, nil)
	}

	// 6. Set the session's cookie, and return to the page.
	b.StartSession(login.cookie, session.principal)
	if login.pending.InWindow {
		x.result.Notice = glue.LoggedInWindow
		return nil, nil
	}
	return &saml2.Outgoing{URL: s.site.Absolute(login.pending.Target)}, nil
}

// verifyLogin fills in login from the Response m. After an error, login has as much as is known.
func (s *SSO) verifyLogin(x *exchange, m *saml2.Message, login *newLogin) (err error) {
	login.requestID = m.InResponseTo()
	login.pending, err = x.browser.ResumeLogin(login.requestID, x.now)
	login.pending.Target = s.site.Target(login.pending.Target) // the cookie is not signed
	x.result.Language = login.pending.Language
	if errors.Is(err, cookie.ErrStale) {
		return refuse(middleware.CodeLoginExpired, err)
	} else if err != nil {
		return refuse(middleware.CodeLoginInvalid, err)
	}
	x.result.Need = login.pending.Need()

	party, assertion, err := s.verify(m.Root, login.requestID, x.now)
	if err != nil {
		return err
	}
	login.assertion = assertion
	login.now = x.now
	login.cookie = cookie.NewSession()
	login.key = s.sessions.sessionKey(login.cookie)
	login.earlier = x.browser.LoginKeys(login.pending.Session)
	if s.config.KeepAssertion && assertion.Reusable() {
		login.assertionXML = party.StandAlone(assertion)
	}
	return nil
}

// handleUnusableResponse takes the refusal of a Response that has failed step 1. It returns nil if the
// person has only gone back to the IdP's page, has posted its answer again, and is still logged in.
func (s *SSO) handleUnusableResponse(x *exchange, requestID string, refusal error) error {
	if _, idpRefused := errors.AsType[saml2.Status](refusal); idpRefused {
		return refusal
	}
	tracked, postedBefore := x.browser.TrackedAnswer(requestID)
	if !postedBefore || !errors.Is(refusal, cookie.ErrStale) {
		// The Response may have come late, or we may have dropped it under load. The IdP would then
		// have logged someone in, so this browser's next login must use ForceAuthn.
		x.browser.TrackUnknownLogin(x.now)
		return refusal
	}
	x.result.Language = tracked.Language
	logins, err := s.sessions.readLogins(x.r.Context(), x.browser.LoginKeys(nil), x.now)
	if err != nil || latestSession(logins) == nil {
		return cmp.Or(err, refusal)
	}
	x.result.Notice, x.result.Onward = glue.LoggedInAlready, s.site.Home()
	return nil
}

// createSession gives a session its ID and its account, and stores it.
func (s *SSO) createSession(x *exchange, login *newLogin, session *Session) error {
	if err := s.sessions.assignSessionID(x.r.Context(), login, session); err != nil {
		return err
	}
	x.result.Principal = session.principal
	if refusal := s.config.callOnLogin(x.r, session); refusal != nil {
		// The service may admit the same person for another subject.
		refusal.SwitchURL = cmp.Or(refusal.SwitchURL, s.links.switchURL(login.pending.Options))
		return refusal
	}
	return s.sessions.storeSession(x.r.Context(), login, session)
}
