package websso

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/upvsauth/upvsauth/internal/sso/pending"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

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
	var answer *saml2.Outgoing
	var order *logoutOrder
	err := x.receive(middleware.CodeLogoutInvalid, tags, func(m *saml2.Message) error {
		party, err := s.party(x.now)
		if err != nil {
			return err
		}
		if m.Root.Tag != "LogoutRequest" {
			answer, err = s.finishLogout(x, party, m)
			return err
		}
		x.result.Check = "idp_logout"
		request, err := party.VerifyLogoutRequest(m, s.site.URL(s.site.LogoutRequest))
		if err != nil {
			return refuse(middleware.CodeLogoutInvalid, err)
		}
		order = &logoutOrder{party, request, m.POST, m.RelayState()}
		return nil
	})
	if order == nil {
		return answer, err
	}
	return s.obeyLogout(x, order)
}

// logoutOrder is a verified request of the IdP, and what its answer needs.
type logoutOrder struct {
	party      *saml2.Party
	request    *saml2.Logout
	post       bool
	relayState string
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
	// After a second click, or its own session's end, the IdP has forgotten the login.
	partial, ended := status.Second == "PartialLogout", status.Top == saml2.Success.Top || p.Again && status.Second == "UnknownPrincipal"
	sure := ended && (status.Top == saml2.Success.Top || !p.Overtaken)
	s.pending.Withdraw(x.w.Header(), s.pending.Receipts(x.r), func(r pending.Receipt) bool { return sure && p.Session != nil && r.Session == *p.Session })
	refusal := &middleware.Refusal{Code: middleware.CodeLogoutUnconfirmed, Detail: status.String(), Cause: status}
	switch {
	case partial:
		refusal.Code = middleware.CodeLogoutPartial
	case ended && p.Partial:
		refusal = ownPartFailed(p.Language)
		return s.afterLogout(x, p, true, refusal), refusal
	case ended:
		return s.afterLogout(x, p, true, nil), nil
	}
	return s.afterLogout(x, p, false, refusal), refusal
}

// ownPartFailed is the page after a logout of which OnLogout has not heard.
func ownPartFailed(language string) *middleware.Refusal {
	refusal := refuse(middleware.CodeLogoutPartial, errors.New("OnLogout has failed"))
	refusal.Title, refusal.Text = "The logout is not complete", "Part of this service could not log you out. Close all browser windows before you leave this device."
	if language == "sk" {
		refusal.Title, refusal.Text = "Odhlásenie nie je úplné", "Časť tejto služby vás nedokázala odhlásiť. Skôr než odídete od zariadenia, zatvorte všetky okná prehliadača."
	}
	return refusal
}

// obeyLogout ends the sessions that the IdP names.
func (s *SSO) obeyLogout(x *exchange, order *logoutOrder) (*saml2.Outgoing, error) {
	party, request := order.party, order.request
	ctx, receipts := context.WithoutCancel(x.r.Context()), s.pending.Receipts(x.r)
	b, status := s.browserOf(x.r, receipts, nil), saml2.Success
	named, partial, failure := s.sessions.endNamed(ctx, request, b, x.now)
	switch {
	case errors.Is(failure, errReplayed):
		return nil, refuse(middleware.CodeLogoutInvalid, failure)
	case failure != nil:
		// A 503 would strand the person here, still logged in to the services
		// that the IdP has yet to visit.
		status = saml2.Status{Top: "Responder"}
	case partial:
		status.Second = "PartialLogout"
	}
	// The session's cookie stays only if the store says that it is another login's. After a failure
	// the receipts stay, so that a later logout still finds every session.
	if named != nil || failure != nil {
		s.forget(x, b)
		s.pending.Withdraw(x.w.Header(), receipts, func(r pending.Receipt) bool {
			return failure == nil && (!r.Open(x.now) || slices.Contains(named, r.Session))
		})
	}
	// Open pages are emptied also if the store had already lost the session that the IdP names.
	if named != nil || failure != nil || s.pageOwner(x.r).actor != "" && !s.isLoggedIn(x.r) {
		s.setPageOwner(x.w.Header(), loggedOutOwner())
	}
	if len(party.Peer.Logout) == 0 {
		return nil, cmp.Or(failure, error(refuse(middleware.CodeLogoutUnconfirmed, fmt.Errorf("no answer can be sent: %w", errNoLogoutService))))
	}
	answer, err := signed(party.LogoutResponse(party.Peer.Logout.Pick(order.post), request.ID, status, order.relayState))
	return answer, cmp.Or(err, failure)
}
