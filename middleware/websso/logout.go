package websso

import (
	"context"
	"errors"
	"time"

	"github.com/upvsauth/upvsauth/claims"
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
		if session, err = s.endSession(x.r.Context(), *p.Session, x.now); err != nil {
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

// endSession returns the session that it has ended, the note of one that an
// earlier click has ended, or nil.
func (s *SSO) endSession(ctx context.Context, id Key, now time.Time) (*Session, error) {
	store, noteKey := s.config.Store, s.loginNoteKey(id)
	var session *Session
	err := s.ownLogouts.Do(ctx, id, func(ctx context.Context) (err error) {
		if session == nil {
			if session, err = s.load(ctx, id, now); err != nil {
				return err
			}
		}
		if session == nil {
			if session, err = s.note(ctx, noteKey); err != nil {
				return storeDown(ctx, err)
			}
		}
		if session == nil {
			return nil
		}
		if session.isNote { // the earlier click's deletion may not have reached a replica
			if err = s.remove(ctx, id); err != nil {
				return storeDown(ctx, err)
			}
			return nil
		}
		// The note comes first, so that a second click finds one or the other. A
		// full store may have room for it only afterwards, or not at all.
		note := loginNote(session)
		if s.putNote(ctx, noteKey, note, pending.Lifetime) != nil {
			defer func() { _ = s.putNote(ctx, noteKey, note, pending.Lifetime) }()
		}
		// The IdP sends us no request of its own, and another tab may have made a second
		// session from the same login. Assertions give whole seconds, and one from this
		// second may be a new login. The session goes last, so that another try finds it.
		key := s.logoutKey(session.login.NameID, session.login.SessionIndex)
		if err = store.Logout(ctx, key, now.Truncate(time.Second), saml2.ReplayWindow()); err == nil {
			err = s.remove(ctx, id)
		}
		if err != nil {
			return storeDown(ctx, err)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return session, nil
}

func (s *SSO) loginNoteKey(id Key) Key { return s.key("logged out", id.String()) }

// loginNote is what a logout needs of a session that is gone.
func loginNote(session *Session) Session {
	return Session{principal: claims.Principal{Issuer: session.principal.Issuer}, login: session.login}
}

// outlast leaves a note if the session may end before the IdP's login of that time. Without
// it, a late logout would leave the next person at the keyboard an open login there. Under
// IdleTimeout there is always one, which also serves a session that EndSessions has ended.
func (s *SSO) outlast(ctx context.Context, id Key, session *Session, login time.Time) {
	if s.config.IdleTimeout != 0 || s.config.SessionLifetime != 0 && session.principal.ExpiresAt.Before(login.Add(defaultLifetime)) {
		_ = s.putNote(ctx, s.loginNoteKey(id), loginNote(session), defaultLifetime) // the login works without it
	}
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
