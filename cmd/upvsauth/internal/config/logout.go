package config

import "github.com/upvsauth/upvsauth/internal/common/fetch"

// readOnLogout reads saml.on_logout. Like upstream, it may be plain http, because a logout token
// identifies no person and grants no access.
func (f *File) readOnLogout(v, identity value, loopbackOnly bool) {
	text := v.text()
	if text == "" {
		return
	}
	var err error
	f.OnLogout, err = fetch.ParseURL(text, true)
	switch {
	case err != nil:
		v.fault("%v", err)
	case loopbackOnly && !fetch.Loopback(f.OnLogout.Hostname()):
		v.fault(notOnLoopback)
	case f.Token == nil && !identity.faulty():
		v.fault("needs identity.token, whose key signs the logout token")
	}
}
