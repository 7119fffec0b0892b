package claims

import "slices"

// WithRoles returns a copy of p that has these roles in place of its own. An
// empty name is left out. To add a role, pass append(p.Roles(), role).
func (p Principal) WithRoles(roles ...string) Principal {
	p.detach().roles = withoutEmpty(slices.Clone(roles))
	return p
}

// WithScopes returns a copy of p that has these scopes in place of its own. An
// empty name is left out.
func (p Principal) WithScopes(scopes ...string) Principal {
	p.detach().scopes = withoutEmpty(slices.Clone(scopes))
	return p
}

// WithAccount returns a copy of p whose [Principal.Account] is account.
func (p Principal) WithAccount(account string) Principal {
	p.detach().account = account
	return p
}

// WithSessionID returns a copy of p whose [Principal.SessionID] is id. Handlers
// may store the ID, so it must not be the session's cookie.
func (p Principal) WithSessionID(id string) Principal {
	p.detach().sessionID = id
	return p
}

// detach gives p a private copy of its extensions, and returns that copy. The caller may change it
// until p is returned to the user.
func (p *Principal) detach() *extensions {
	own := *p.extensions()
	own.original = nil
	p.extra = &own
	return p.extra
}
