package config

import "github.com/upvsauth/upvsauth/internal/common/fetch"

// readOnLogout takes plain http, as upstream does. The token names no person, and opens nothing.
func (f *File) readOnLogout(v, identity value, loopbackOnly bool) {
	text := v.text()
	if text == "" {
		return
	}
	var err error
	switch f.OnLogout, err = fetch.ParseURL(text, true); {
	case err != nil:
		v.fault("%v", err)
	case loopbackOnly && !fetch.Loopback(f.OnLogout.Hostname()):
		v.fault(notOnLoopback)
	case f.Token == nil && !identity.faulty():
		v.fault("needs identity.token, whose key signs the logout token")
	}
}
