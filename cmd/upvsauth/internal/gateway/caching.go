package gateway

import (
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
)

// defaultCachingHeader tells a forward-auth proxy which Cache-Control to add to a response that has
// none. Its name does not begin with Upvs, because our Traefik configuration passes all such headers
// to the service.
const defaultCachingHeader = "Default-Cache-Control"

// defaultCaching returns the Cache-Control for a response that has none: no-store for a SAML session,
// so that the Back button shows no private page after a logout. The library does this by wrapping the
// ResponseWriter, but that wrapper never sees the service's response under forward-auth, or when a
// _method in the body is authorized.
func (g *gateway) defaultCaching(p *claims.Principal) string {
	if p.Source == claims.SourceSAML && !g.file.AllowCaching {
		return "no-store"
	}
	return ""
}

func (x *exchange) addDefaultCaching(h http.Header) {
	if x.caching != "" && h["Cache-Control"] == nil {
		h.Set("Cache-Control", x.caching)
	}
}
