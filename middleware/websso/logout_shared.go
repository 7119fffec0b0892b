package websso

import (
	"net/http"
	"net/url"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// Some services have registered one URL both for the IdP's logout messages and for their own logout.
// A request to that URL is the IdP's if it has a SAML message, and must then pass all of that
// message's checks. Any other request is the person's, and is treated as at any other Paths.Logout:
// a link only shows a button, and a POST must come from our own origin.

// isLogoutMessagePath reports whether the IdP sends its logout requests or responses to path.
func (s *SSO) isLogoutMessagePath(path string) bool {
	return path == s.site.LogoutRequest || path == s.site.LogoutResponse
}

func hasSAMLParameter(parameters url.Values) bool {
	return parameters.Has("SAMLRequest") || parameters.Has("SAMLResponse")
}

// receiveMessageOrLogOut takes a POST to the shared URL. Only the body shows whose it is, and the body
// can be read only once. If it cannot be read, a POST from our own origin is the person's logout, which
// must go ahead, and any other is the IdP's message.
func (s *SSO) receiveMessageOrLogOut(x *exchange) (*saml2.Outgoing, error) {
	isMessage := s.crossOrigin.Check(x.r) != nil
	fields := x.r.URL.Query()
	var request *verifiedLogoutRequest
	var answer *saml2.Outgoing
	var refusal error
	dropped := x.readBody(func(r *http.Request) {
		form, err := saml2.ReadForm(x.w, r)
		if err == nil {
			isMessage = hasSAMLParameter(form)
		}
		switch {
		case !isMessage:
			fields = x.logoutFields(r)
		case err != nil:
			refusal = refuse(middleware.CodeLogoutInvalid, err)
		default:
			refusal = x.parseMessage(r, middleware.CodeLogoutInvalid, s.logoutTags(x.r), func(m *saml2.Message) (err error) {
				request, answer, err = s.verifyLogoutMessage(x, m)
				return err
			})
		}
	})
	switch {
	case !isMessage:
		x.result.Check = "logout_start"
		return s.startLogoutWith(x, fields)
	case dropped != nil:
		return nil, refuse(middleware.CodeUnavailable, dropped)
	case request != nil:
		return s.handleLogoutRequest(x, request)
	}
	return answer, refusal
}
