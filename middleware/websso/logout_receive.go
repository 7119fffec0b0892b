package websso

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// receiveLogout takes the IdP's LogoutRequests and LogoutResponses.
func (s *SSO) receiveLogout(x *exchange) (answer *saml2.Outgoing, err error) {
	var request *verifiedLogoutRequest
	err = x.receive(middleware.CodeLogoutInvalid, s.logoutTags(x.r), func(m *saml2.Message) (err error) {
		request, answer, err = s.verifyLogoutMessage(x, m)
		return err
	})
	if request == nil {
		return answer, err
	}
	return s.handleLogoutRequest(x, request) // outside receive, because it waits for the store
}

// logoutTags returns the kinds of message that r's URL takes. Each kind is accepted only at its own
// URL, though the two URLs may be the same.
func (s *SSO) logoutTags(r *http.Request) (tags []string) {
	path := s.site.Endpoint(r)
	if path == s.site.LogoutRequest {
		tags = append(tags, "LogoutRequest")
	}
	if path == s.site.LogoutResponse {
		tags = append(tags, "LogoutResponse")
	}
	return tags
}

// verifyLogoutMessage returns a verified LogoutRequest, which is still to be carried out. A
// LogoutResponse needs no store, so it is handled at once, and gives the answer for the browser.
func (s *SSO) verifyLogoutMessage(x *exchange, m *saml2.Message) (*verifiedLogoutRequest, *saml2.Outgoing, error) {
	party, err := s.party(x.now)
	if err != nil {
		return nil, nil, err
	}
	if m.Root.Tag == "LogoutResponse" {
		answer, err := s.handleLogoutResponse(x, party, m)
		return nil, answer, err
	}
	x.result.Check = "idp_logout"
	logout, err := party.VerifyLogoutRequest(m, s.site.URL(s.site.LogoutRequest))
	if err != nil {
		return nil, nil, refuse(middleware.CodeLogoutInvalid, err)
	}
	return &verifiedLogoutRequest{Logout: logout, party: party, post: m.POST, relayState: m.RelayState()}, nil, nil
}

// verifiedLogoutRequest also has what the LogoutResponse needs.
type verifiedLogoutRequest struct {
	*saml2.Logout
	party      *saml2.Party
	post       bool
	relayState string
}

// handleLogoutRequest carries out a logout that has begun at the IdP. The numbers are those of the
// diagram in docs/architecture.md, whose step 1 is the verification above.
func (s *SSO) handleLogoutRequest(x *exchange, request *verifiedLogoutRequest) (*saml2.Outgoing, error) {
	b := x.browser

	// 2. End the sessions that the request names, even if the browser hangs up.
	ctx := context.WithoutCancel(x.r.Context())
	named, hookFailed, failure := s.sessions.logOutByNameID(ctx, request.Logout, b.LoginKeys(nil), b.PendingLoginIDs(), x.now)
	if errors.Is(failure, errReplayed) {
		return nil, refuse(middleware.CodeLogoutInvalid, failure)
	}

	// 3. Log the browser out, unless the store says that the request is about another browser's login.
	status := saml2.Success
	switch {
	case failure != nil:
		// The logins stay tracked, so that a later logout still finds their sessions. The IdP gets a
		// signed failure. A 503 would leave the person here, logged in to the services that come next.
		b.RemoveSessionAndPendingLogins()
		b.EmptyPages()
		status = saml2.Status{Top: "Responder"}
	case len(named) > 0:
		b.RemoveSessionAndPendingLogins()
		b.EmptyPages()
		b.Untrack(named...)
		b.UntrackExpired(x.now)
	case b.Owner().HasActor() && s.browsersSession(x.r, b) == nil:
		b.EmptyPages() // the store may have lost the login that the request names
	}
	if hookFailed {
		status.Second = "PartialLogout"
	}

	// 4. Send the browser back to the IdP with a LogoutResponse.
	to := request.party.Peer.Logout
	if len(to) == 0 {
		return nil, cmp.Or(failure, error(refuse(middleware.CodeLogoutUnconfirmed, fmt.Errorf("no answer can be sent: %w", errNoLogoutService))))
	}
	answer, err := signed(request.party.LogoutResponse(to.Pick(request.post), request.ID, status, request.relayState))
	return answer, cmp.Or(err, failure)
}
