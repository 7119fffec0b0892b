package websso

// Paths are the endpoints, relative to [Config.BaseURL]. An empty field selects the
// default that its comment quotes. Route each path to the [SSO]. A link to Login may
// have the parameters return, level and max_age.
//
// Logout, LogoutRequest and LogoutResponse may be the same, as in some registrations. A link to that
// path still only shows a button, and another site still cannot log anyone out.
//
// Keep the paths outside Required, and outside any CSRF middleware of yours. If Logout is moved out
// of /saml/ and Switch is empty, the button that switches posts to the logout's path.
type Paths struct {
	ACS            string // takes the IdP's login response; "/saml/acs"
	LogoutRequest  string // takes the IdP's logout request; "/saml/slo"
	LogoutResponse string // takes the IdP's logout response; "/saml/slo/response"
	Login          string // starts a login, on GET; "/saml/login"
	Logout         string // starts a logout, on POST; "/saml/logout"
	Metadata       string // serves our metadata; "/saml/metadata"

	// If an endpoint above already uses the default path of Switch or Session, that field
	// has no default.
	Switch  string // logs out and starts a new login, on POST; "/saml/switch"
	Session string // GET reads the session and POST extends it; "/saml/session". Its script is at this path plus ".js"
}
