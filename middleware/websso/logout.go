package websso

import (
	"context"
	"errors"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/sso/pending"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

func (s *SSO) startLogout(x *exchange) (*saml2.Outgoing, error) {
	if x.r.URL.Query().Has(switchParameter) {
		return s.startSwitch(x)
	}
	_, _ = saml2.ReadForm(x.w, x.r) // a bad form only loses its target
	return s.logOut(x, pending.Exchange{Target: s.site.Target(x.r.Form.Get("return"))})
}

// logOut ends the session here, and only then turns to the IdP.
func (s *SSO) logOut(x *exchange, p pending.Exchange) (*saml2.Outgoing, error) {
	if err := s.crossOrigin.Check(x.r); err != nil {
		return nil, refuse(middleware.CodeCrossOrigin, err)
	}

	// A second click may come after the first has taken the session's cookie away.
	if id, ok := s.sessionKey(x.r); ok {
		p.Session = (*[32]byte)(&id)
	} else {
		p.Session = s.pending.LoggingOut(x.r)
	}
	s.pending.AbandonLogins(x.w.Header(), x.r)
	s.clearCookie(x.w)

	var session *Session
	if p.Session != nil {
		var err error
		if session, err = s.sessions.endSession(x.r.Context(), *p.Session, x.now); err != nil {
			// This browser is logged out all the same, and can try again.
			_, cookies := s.pending.Begin(x.r, pending.Logout, pending.Exchange{Session: p.Session}, x.now)
			addCookies(x.w, cookies)
			return nil, err
		}
	}
	if session == nil { // it has ended already, which is what was asked
		return s.afterLogout(p, false, nil), nil
	}
	request, err := s.logoutRequest(x, session, p)
	if err != nil {
		return s.afterLogout(p, false, err), refuse(middleware.CodeLogoutUnconfirmed, err)
	}
	return request, nil
}

func (s *SSO) logoutRequest(x *exchange, session *Session, p pending.Exchange) (*saml2.Outgoing, error) {
	p.Again = session.isNote || x.now.Sub(session.principal.AuthTime) >= defaultLifetime
	if !session.isNote {
		x.result.Principal = session.principal
	}
	party, err := s.party(x.now)
	switch {
	case err != nil:
		return nil, errors.Unwrap(err) // the cause alone: this is no 503
	case party.Peer.ID != session.principal.Issuer:
		return nil, errors.New("the session is from another IdP")
	case len(party.Peer.Logout) == 0:
		return nil, errNoLogoutService
	}
	return s.request(x, pending.Logout, p, party.Peer.Logout, func(to saml2.Endpoint, id string) (*saml2.Outgoing, error) {
		return party.LogoutRequest(to, id, session.login, "")
	})
}

var errNoLogoutService = errors.New("the IdP's metadata has no SingleLogoutService")

// receiveLogout takes the IdP's requests and responses. Each is checked against
// its own URL, which may or may not be the other's too.
func (s *SSO) receiveLogout(x *exchange) (*saml2.Outgoing, error) {
	var tags []string
	path := s.site.Endpoint(x.r)
	if path == s.site.LogoutRequest {
		tags = append(tags, "LogoutRequest")
	}
	if path == s.site.LogoutResponse {
		tags = append(tags, "LogoutResponse")
	}
	m, err := saml2.Receive(x.w, x.r, tags...)
	if err != nil {
		return nil, refuse(middleware.CodeLogoutInvalid, err)
	}
	party, err := s.party(x.now)
	if err != nil {
		return nil, err
	}
	if m.Root.Tag == "LogoutRequest" {
		x.result.Check = "idp_logout"
		return s.obeyLogout(x, party, m)
	}
	return s.finishLogout(x, party, m)
}

// finishLogout tells the person how the logout went at the IdP.
func (s *SSO) finishLogout(x *exchange, party *saml2.Party, m *saml2.Message) (*saml2.Outgoing, error) {
	p, err := s.resume(x, pending.Logout, m)
	if err != nil {
		return nil, refuse(middleware.CodeLogoutInvalid, err)
	}
	status, err := party.VerifyLogoutResponse(m, m.InResponseTo(), s.site.URL(s.site.LogoutResponse))
	if err != nil {
		return nil, refuse(middleware.CodeLogoutInvalid, err)
	}
	s.pending.End(x.w.Header(), x.r, pending.Logout, m.InResponseTo())
	refusal := &middleware.Refusal{Code: middleware.CodeLogoutUnconfirmed, Detail: status.String(), Cause: status}
	switch {
	case status.Second == "PartialLogout":
		refusal.Code = middleware.CodeLogoutPartial
	// After a second click, or its own session's end, the IdP has forgotten the login.
	case status.Top == saml2.Success.Top, p.Again && status.Second == "UnknownPrincipal":
		return s.afterLogout(p, true, nil), nil
	}
	return s.afterLogout(p, false, refusal), refusal
}

// EndSessions ends every session in which id is the actor or the subject, on all
// instances that share the store, as when a delegation is withdrawn. A login that
// is on its way is refused too. The person can log in again afterwards, and stays
// logged in at the IdP. After an error some sessions may live on: call it again.
func (s *SSO) EndSessions(ctx context.Context, id uuid.UUID) error {
	if id == uuid.Nil {
		return errors.New("websso: EndSessions needs an identity, not the nil UUID")
	}
	return s.sessions.endIdentity(ctx, id, s.config.Now())
}
