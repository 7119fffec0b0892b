package gateway

import "github.com/upvsauth/upvsauth/internal/common/login"

// cors returns the origins that may read our answers. There are none without saml.cors.
func (g *gateway) cors() login.CORS {
	if g.sso == nil {
		return nil
	}
	return login.CORSOf(g.sso)
}
