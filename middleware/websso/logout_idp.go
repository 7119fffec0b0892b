package websso

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// obeyLogout ends the sessions that the IdP names.
func (s *SSO) obeyLogout(x *exchange, party *saml2.Party, m *saml2.Message) (*saml2.Outgoing, error) {
	request, err := party.VerifyLogoutRequest(m, s.site.URL(s.site.LogoutRequest))
	if err != nil {
		return nil, refuse(middleware.CodeLogoutInvalid, err)
	}
	ctx := context.WithoutCancel(x.r.Context())
	replayed, failure := s.sessions.endNamedSessions(ctx, request)
	status := saml2.Success
	switch {
	case failure != nil:
		// A 503 would strand the person here, still logged in to the services
		// that the IdP has yet to visit.
		status = saml2.Status{Top: "Responder"}
	case replayed || !s.sessions.markObeyed(ctx, request, x.now):
		return nil, refuse(middleware.CodeLogoutInvalid, errors.New("the LogoutRequest is replayed: it has been used already"))
	}
	// The cookie stays only if the store says that it is another login's.
	if id, ok := s.sessionKey(x.r); ok {
		var other *Session
		if failure == nil {
			other, _ = s.sessions.find(ctx, id, x.now)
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
