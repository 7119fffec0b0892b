package websso

import (
	"cmp"
	"context"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// This file handles the records of earlier releases, which a store has during a rolling deploy and for a
// while after it. Package cookie has a file of the same name for their cookies.

// isLegacy reports whether b95adbc has stored the session. That release wrote no time of issue, and
// put a session into no identity's index.
func isLegacy(session *Session) bool { return session.issuedAt.IsZero() }

// indexLegacySession puts a session of b95adbc into its identities' indexes, at its first request here.
// If EndSessions has been called since its login, a tombstone refuses it, and it ends now. The write thus
// decides whether the request is admitted, so the request waits for it, unlike for an extension.
func (s *sessions) indexLegacySession(ctx context.Context, key Key, session *Session, now time.Time) (*Session, error) {
	if !isLegacy(session) || s.throttle.isWaiting(key, now) {
		return session, nil
	}
	next := *session
	next.issuedAt = cmp.Or(session.principal.AuthTime, time.Unix(0, 0).UTC())
	indexed, err := s.rewrite(ctx, key, session, &next, next.issuedAt, now)
	if indexed == nil {
		return nil, err
	}
	return indexed, nil // a store that cannot write still serves its sessions
}

// identityTombstoneTTL lasts as long as a session of b95adbc can, so that indexLegacySession still finds
// the tombstone of EndSessions. Other sessions need only the replay window.
func (s *sessions) identityTombstoneTTL() time.Duration {
	return max(saml2.ReplayWindow(), cmp.Or(s.config.SessionLifetime, cookie.UsualLoginLifetime+instanceSkew))
}

// withSessionID is for b95adbc and 1943753, which stored no session ID. It derives one from the key.
func (s *sessions) withSessionID(key Key, session *Session) *Session {
	if session.principal.SessionID() != "" {
		return session
	}
	withID := *session
	withID.principal = session.principal.WithSessionID(s.sessionID(key))
	return &withID
}

// addUntrackedSessions is for b95adbc and 1943753. They may have made several sessions from one login at
// the IdP, and no cookie tracks those. So a browser's logout also closes the index of each live login's name.
//
// That tombstone is compared with assertions' times, so it is dated by the ended session's own assertion.
// Our clock may be ahead of the IdP's, and would then refuse the next login under the same name.
func (s *sessions) addUntrackedSessions(plan *logoutPlan, logins []idpLogin) {
	for _, login := range logins {
		if login.session == nil {
			continue
		}
		plan.indexes = append(plan.indexes, indexToClose{
			key: s.nameIndex(login.name.NameID, login.name.SessionIndex),
			at:  cmp.Or(login.session.issuedAt, login.session.principal.AuthTime),
			ttl: saml2.ReplayWindow(),
		})
	}
}

// isReusableAssertion is for 1943753, which kept an assertion even if its conditions forbid a second use.
func isReusableAssertion(xml []byte) bool {
	root, err := saml2.Parse(xml)
	return err == nil && (&saml2.Assertion{Element: root}).Reusable()
}
