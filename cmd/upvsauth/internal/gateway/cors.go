package gateway

import "github.com/upvsauth/upvsauth/internal/common/glue"

// cors returns the origins that may read the gateway's own responses. There are none without
// saml.cors.
func (g *gateway) cors() glue.CORS {
	if g.sso == nil {
		return nil
	}
	return glue.CORSOf(g.sso)
}
