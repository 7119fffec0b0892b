package upvstest

import (
	"errors"
	"net/http"
	"slices"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

var errNoLogoutService = errors.New("the service's metadata has no SingleLogoutService")

// forget removes the login with this NameID and returns it. It also ends the single sign-on session
// that the login belongs to.
func (idp *IdP) forget(nameID string) (login, bool) {
	idp.mu.Lock()
	defer idp.mu.Unlock()
	i := slices.IndexFunc(idp.logins, func(l login) bool { return l.NameID == nameID })
	if i < 0 {
		return login{}, false
	}
	l := idp.logins[i]
	idp.logins = slices.Delete(idp.logins, i, i+1)
	for i := range idp.logins {
		if idp.logins[i].id == l.id {
			idp.logins[i].id = ""
		}
	}
	return l, true
}

// startLogout begins a logout at the IdP, with the binding that the button names.
func (idp *IdP) startLogout(w http.ResponseWriter, r *http.Request) error {
	fields, err := saml2.ReadForm(w, r)
	if err != nil {
		return err
	}
	l, ok := idp.forget(fields.Get("login"))
	if !ok {
		return errors.New("this login has ended already")
	}
	party, err := idp.party(r.Context(), l.Service)
	if err != nil {
		return err
	}
	if len(party.Peer.Logout) == 0 {
		return errNoLogoutService
	}
	// Send the request's ID as the RelayState too. serveLogoutMessage takes the expected
	// InResponseTo from there, and so checks that the service echoes the RelayState.
	id := saml2.NewID()
	request, err := party.LogoutRequest(party.Peer.Logout.Pick(fields.Get("binding") == "POST"), id, l.Login, id)
	if err == nil {
		request.ServeHTTP(w, r)
	}
	return err
}

func (idp *IdP) serveLogoutMessage(w http.ResponseWriter, r *http.Request) error {
	m, party, err := idp.receive(w, r, "LogoutRequest", "LogoutResponse")
	if err != nil {
		return err
	}
	if m.Root.Tag == "LogoutResponse" {
		status, err := party.VerifyLogoutResponse(m, m.RelayState(), idp.URL()+sloPath)
		if err == nil {
			render(w, http.StatusOK, "message", view{Title: "Logged out", Message: "The service answered with status " + status.String() + "."})
		}
		return err
	}
	request, err := party.VerifyLogoutRequest(m, idp.URL()+sloPath)
	if err != nil {
		return err
	}
	if len(party.Peer.Logout) == 0 {
		return errNoLogoutService
	}
	status := saml2.Success
	if _, ok := idp.forget(request.NameID); !ok {
		status = saml2.Status{Top: "Requester", Second: "UnknownPrincipal"}
	}
	response, err := party.LogoutResponse(party.Peer.Logout.Pick(m.POST), request.ID, status, m.RelayState())
	if err == nil {
		response.ServeHTTP(w, r)
	}
	return err
}
