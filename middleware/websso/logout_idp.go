package websso

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// instanceSkew is how far apart the clocks of two instances may be.
const instanceSkew = 6 * time.Minute

// obeyLogout ends the sessions that the IdP names.
func (s *SSO) obeyLogout(x *exchange, party *saml2.Party, m *saml2.Message) (*saml2.Outgoing, error) {
	request, err := party.VerifyLogoutRequest(m, s.site.URL(s.site.LogoutRequest))
	if err != nil {
		return nil, refuse(middleware.CodeLogoutInvalid, err)
	}
	ctx, key := context.WithoutCancel(x.r.Context()), s.key("logout request", request.ID)
	replayed, failure := s.endNamedSessions(ctx, key, request)
	status := saml2.Success
	switch {
	case failure != nil:
		// A 503 would strand the person here, still logged in to the services
		// that the IdP has yet to visit.
		status = saml2.Status{Top: "Responder"}
	case replayed || !s.markObeyed(ctx, key, max(saml2.ReplayWindow(), request.Until.Sub(x.now)+instanceSkew)):
		return nil, refuse(middleware.CodeLogoutInvalid, errors.New("the LogoutRequest is replayed: it has been used already"))
	}
	// The cookie stays only if the store says that it is another login's.
	if id, ok := s.sessionKey(x.r); ok {
		var other *Session
		if failure == nil {
			other, _ = s.load(ctx, id, x.now)
		}
		if other == nil {
			s.clearCookie(x.w)
		}
	}
	if len(party.Peer.Logout) == 0 {
		return nil, cmp.Or(failure, error(refuse(middleware.CodeLogoutUnconfirmed, fmt.Errorf("no answer can be sent: %w", errNoLogoutService))))
	}
	answer, err := signed(party.LogoutResponse(party.Peer.Logout.Pick(m.POST), request.ID, status, m.RelayState()))
	return answer, cmp.Or(err, failure)
}

// endNamedSessions ends nothing for a replayed request, because the IdP may have
// logged the person in again under the same NameID.
func (s *SSO) endNamedSessions(ctx context.Context, key Key, request *saml2.Logout) (replayed bool, err error) {
	indexes := request.SessionIndexes
	if len(indexes) == 0 {
		indexes = []string{""}
	}
	var obeyed *Session
	err = s.idpLogouts.Do(ctx, key, func(ctx context.Context) (err error) {
		obeyed, err = s.note(ctx, key)
		for _, index := range indexes {
			if obeyed == nil && err == nil {
				err = s.config.Store.Logout(ctx, s.logoutKey(request.NameID, index), request.Issued, saml2.ReplayWindow())
			}
		}
		if err != nil {
			return storeDown(ctx, err)
		}
		return nil
	})
	return err == nil && obeyed != nil, err
}

// markObeyed records that a request has been carried out, and reports whether it
// is the first to do so. UseOnce settles a race, and the note is what can be
// looked up without using the request. A full store must not fail a logout.
func (s *SSO) markObeyed(ctx context.Context, key Key, ttl time.Duration) bool {
	first, err := s.config.Store.UseOnce(ctx, key, ttl)
	if failure := cmp.Or(s.putNote(ctx, key, Session{}, ttl), err); failure != nil {
		s.config.Logger.Warn("upvsauth: a logout was carried out, but cannot be marked as used", "cause", failure)
	}
	return first || err != nil
}
