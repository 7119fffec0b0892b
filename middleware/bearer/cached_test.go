package bearer

import "github.com/upvsauth/upvsauth/internal/accesstoken"

// Cached reports whether the token would be spared its signature check.
func (a *Authenticator) Cached(token string) bool {
	_, ok := a.cache.entries.GetEntryQuietly(accesstoken.DigestOf(token))
	return ok
}
