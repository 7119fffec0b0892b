package gateway

import (
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
)

// defaultCachingHeader tells a proxy which Cache-Control to give an answer that has none. It is
// outside the namespace Upvs, all of which Traefik's recipe hands to the service.
const defaultCachingHeader = "Default-Cache-Control"

// defaultCaching keeps Back from showing a private page after a logout. It goes by the
// principal, and not by the library's writer, which forward-auth and a body's _method go past.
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
