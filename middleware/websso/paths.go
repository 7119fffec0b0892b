package websso

// Paths are the endpoints, relative to [Config.BaseURL]. Route each of them to
// the [SSO]. LogoutRequest and LogoutResponse may be the same. A link to Login
// may have the parameters return, level and max_age.
type Paths struct {
	ACS            string // takes the IdP's login response; "/saml/acs"
	LogoutRequest  string // takes the IdP's logout request; "/saml/slo"
	LogoutResponse string // takes the IdP's logout response; "/saml/slo/response"
	Login          string // starts a login, on GET; "/saml/login"
	Logout         string // starts a logout, on POST; "/saml/logout"
	Metadata       string // serves our metadata; "/saml/metadata"

	// If one of the paths above is set to the default of one of these two, that one
	// is left without a default.
	Switch  string // logs out and starts a new login, on POST; "/saml/switch"
	Session string // GET reads the session and POST extends it; "/saml/session". Its script is at this path plus ".js"
}
