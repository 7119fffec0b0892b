package bearer

// Cached reports whether the token would be spared its signature check.
func (a *Authenticator) Cached(token string) bool {
	_, ok := a.cache.entries.GetEntryQuietly(keyOf(token).signature)
	return ok
}
