package websso

import (
	"context"
	"slices"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// idpLogin is a login that the IdP has made for a browser, as far as the store knows it. The browser's
// tracking cookie has the key, and the store has the rest.
type idpLogin struct {
	key     Key
	issuer  string
	name    saml2.Login // what a LogoutRequest must say. After a refused step-up, it is the step-up's name.
	session *Session    // nil if we refused the login, or its session has expired or ended
}

// readLogins returns the logins that the store knows, in the order of their keys.
func (s *sessions) readLogins(ctx context.Context, keys []cookie.Key, now time.Time) (logins []idpLogin, err error) {
	for _, key := range keys {
		session, err := s.find(ctx, key, now)
		record := session
		if record == nil && err == nil {
			record, err = s.findAuxiliary(ctx, s.loginNameKey(key))
		}
		if err != nil {
			return nil, err
		}
		if record != nil {
			logins = append(logins, idpLogin{key: key, issuer: record.principal.Issuer, name: record.login, session: session})
		}
	}
	return logins, nil
}

// saveName stores the IdP's name for a login apart from its session, so that a logout can name a login
// that has no session, or no longer has one.
func (s *sessions) saveName(ctx context.Context, login idpLogin, ttl time.Duration) error {
	if err := s.store.Put(ctx, s.loginNameKey(login.key), Entry{Session: loginNameRecord(login.issuer, login.name), TTL: ttl}); err != nil {
		return storeDown(ctx, err)
	}
	return nil
}

// isNamedBy reports whether the IdP's request is about this login. After a refused step-up, a session
// belongs to several logins, and any of their names counts.
func (l idpLogin) isNamedBy(request *saml2.Logout) bool {
	names := []saml2.Login{l.name}
	if l.session != nil {
		names = l.session.names()
	}
	return slices.ContainsFunc(names, func(name saml2.Login) bool {
		indexes := sessionIndexes(request)
		return name.NameID == request.NameID && (slices.Contains(indexes, "") || slices.Contains(indexes, name.SessionIndex))
	})
}

// sessionIndexes returns the SessionIndexes of a request. The empty one stands for all of its NameID.
func sessionIndexes(request *saml2.Logout) []string {
	if len(request.SessionIndexes) == 0 {
		return []string{""}
	}
	return request.SessionIndexes
}

// latestSession returns the live session of the latest login that has one, or nil.
func latestSession(logins []idpLogin) *Session {
	for _, login := range slices.Backward(logins) {
		if login.session != nil {
			return login.session
		}
	}
	return nil
}
