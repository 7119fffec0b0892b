package websso

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/upvsauth/upvsauth/internal/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// obeyLogout ends the sessions that the IdP names. It leaves the cookie alone:
// that may not come along, or may belong to another session.
func (s *SSO) obeyLogout(x *exchange, party *saml2.Party, m *saml2.Message) (*saml2.Outgoing, error) {
	request, err := party.VerifyLogoutRequest(m, s.site.URL(s.site.LogoutRequest))
	if err != nil {
		return nil, refuse(middleware.CodeLogoutInvalid, err)
	}
	// Once the request is marked as used, it must be carried out.
	failure := s.endSessions(context.WithoutCancel(x.r.Context()), request)
	status := saml2.Success
	if refusal, ok := errors.AsType[*middleware.Refusal](failure); ok && refusal.Code != middleware.CodeUnavailable {
		return nil, failure
	} else if ok {
		// A 503 would strand the person here, still logged in to the services
		// that the IdP has yet to visit.
		status = saml2.Status{Top: "Responder"}
	}
	if len(party.Peer.Logout) == 0 {
		return nil, cmp.Or(failure, error(refuse(middleware.CodeLogoutUnconfirmed, fmt.Errorf("no answer can be sent: %w", errNoLogoutService))))
	}
	answer, err := signed(party.LogoutResponse(party.Peer.Logout.Pick(m.POST), request.ID, status, m.RelayState()))
	return answer, cmp.Or(err, failure)
}

func (s *SSO) endSessions(ctx context.Context, request *saml2.Logout) error {
	err := s.useOnce(ctx, s.key("logout request", request.ID), saml2.ReplayWindow(),
		middleware.CodeLogoutInvalid, "the LogoutRequest is replayed: it has been used already")
	if err != nil {
		return err
	}
	indexes := request.SessionIndexes
	if len(indexes) == 0 {
		indexes = []string{""}
	}
	for _, index := range indexes {
		if err := s.config.Store.Logout(ctx, s.logoutKey(request.NameID, index), request.Issued, saml2.ReplayWindow()); err != nil {
			return storeDown(err)
		}
	}
	return nil
}
