package bearer

import "github.com/upvsauth/upvsauth/internal/common/glue"

// forReload returns what the gateway needs when it reloads its configuration.
func (a *Authenticator) forReload() glue.Reload {
	return glue.Reload{InheritKeys: a.inheritKeys, RefreshKeys: a.refreshKeys, EmptyCache: a.emptyCache}
}

func (a *Authenticator) inheritKeys(previous glue.Parts) {
	old, ok := previous.Owner.(*Authenticator)
	if !ok {
		return
	}
	for url, i := range a.issuers {
		if before := old.issuers[url]; before != nil && before.keys != nil && i.keys != nil {
			i.keys.inherit(before.keys)
		}
	}
}

// inherit copies old's keys with their age, if c would fetch them from the same place. It must be
// called before c's first fetch.
func (c *keyCache) inherit(old *keyCache) {
	if c.source.jwksURL == old.source.jwksURL && c.source.allowHTTP == old.source.allowHTTP {
		s := old.state.Load()
		c.state.Store(&keyState{keys: s.keys, location: s.location, fetchedAt: s.fetchedAt})
		c.source.discovered = s.location
	}
}

func (a *Authenticator) refreshKeys() {
	for _, i := range a.issuers {
		if i.keys != nil {
			i.keys.mu.Lock()
			i.keys.start()
			i.keys.mu.Unlock()
		}
	}
}

func (a *Authenticator) emptyCache() {
	if a.cache != nil {
		a.cache.entries.InvalidateAll()
	}
}
