package websso

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/internal/cookie"
	"github.com/upvsauth/upvsauth/internal/pending"
	"github.com/upvsauth/upvsauth/internal/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// startLogout ends the session here, and only then turns to the IdP.
func (s *SSO) startLogout(x *exchange) (*saml2.Outgoing, error) {
	if err := s.crossOrigin.Check(x.r); err != nil {
		return nil, refuse(middleware.CodeCrossOrigin, err)
	}
	// If the store fails, the cookie stays, so that the person can try again.
	session, id, err := s.stored(x.r, x.now)
	if err != nil {
		return nil, err
	}
	if session != nil {
		x.result.Principal = session.principal
		// The IdP sends us no request of its own, and another tab may have made a
		// second session from the same login.
		ctx, key := context.WithoutCancel(x.r.Context()), s.logoutKey(session.login.NameID, session.login.SessionIndex)
		// Assertions give whole seconds, and one from this second may be a new login.
		err := s.config.Store.Logout(ctx, key, x.now.Truncate(time.Second), saml2.ReplayWindow())
		if err = cmp.Or(s.config.Store.Delete(ctx, id), err); err != nil {
			return nil, storeDown(err)
		}
	}
	s.pending.AbandonAll(x.w.Header(), x.r)
	cookie.Set(x.w.Header(), s.cookieName, "", http.SameSiteLaxMode, -1)

	request, err := s.logoutRequest(x, session)
	if err != nil {
		return nil, refuse(middleware.CodeLogoutUnconfirmed, err)
	}
	return request, nil
}

func (s *SSO) logoutRequest(x *exchange, session *Session) (*saml2.Outgoing, error) {
	if session == nil {
		return nil, errors.New("there is no session, so the IdP cannot be asked")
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
	_, _ = saml2.ReadForm(x.w, x.r) // a bad form only loses its target
	requestID, err := s.pending.Begin(x.w.Header(), x.r, pending.Logout, pending.Exchange{Target: s.site.Target(x.r.Form.Get("return"))}, x.now)
	if err != nil {
		return nil, err
	}
	return party.LogoutRequest(party.Peer.Logout.Pick(s.config.PreferPOST), requestID, session.login, "")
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
	s.pending.End(x.w.Header(), m.InResponseTo())
	refusal := &middleware.Refusal{Code: middleware.CodeLogoutUnconfirmed, Detail: status.String(), Cause: status}
	switch {
	case status.Second == "PartialLogout":
		refusal.Code = middleware.CodeLogoutPartial
	case status.Top == saml2.Success.Top:
		return &saml2.Outgoing{URL: s.site.Absolute(p.Target)}, nil
	}
	return nil, refusal
}
