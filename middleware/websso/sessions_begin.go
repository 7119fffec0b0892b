package websso

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// newLogin is what the ACS knows about the login that it is finishing.
type newLogin struct {
	requestID string
	pending   cookie.PendingLogin
	now       time.Time

	assertion    *saml2.Assertion // verified
	assertionXML []byte           // to keep for SSO.Assertion, or nil

	cookie  string       // for its session, if it gets one
	key     Key          // derived from cookie
	earlier []cookie.Key // of the browser's other logins
}

const (
	// maxLoginLifetime bounds how long we keep the name of a login, whatever the IdP says.
	maxLoginLifetime = 24 * time.Hour
	// maxEarlierLogins bounds the size of a record, and the work of reading it.
	maxEarlierLogins = 16
)

func (l *newLogin) idpLogin() idpLogin {
	return idpLogin{key: l.key, issuer: l.assertion.Issuer, name: l.assertion.Login}
}

// until returns the time by which the IdP has forgotten the login. It is at least the usual lifetime
// away, so a clock that is behind at the IdP does not shorten it.
func (l *newLogin) until() time.Time {
	return l.now.Add(min(max(l.assertion.SessionEnd.Sub(l.now), cookie.UsualLoginLifetime), maxLoginLifetime))
}

// useAssertion refuses an assertion that has been used before.
func (s *sessions) useAssertion(ctx context.Context, id string) error {
	return s.useOnce(ctx, s.key(usedAssertionLabel, id), saml2.ReplayWindow(), "the assertion is replayed: it has been used already")
}

// useRequest refuses a second answer to an AuthnRequest.
func (s *sessions) useRequest(ctx context.Context, id string) error {
	return s.useOnce(ctx, s.key(usedRequestLabel, id), cookie.PendingLifetime+saml2.ReplayWindow(), "the login has been answered already")
}

func (s *sessions) useOnce(ctx context.Context, key Key, ttl time.Duration, cause string) error {
	first, err := s.store.UseOnce(ctx, key, ttl)
	switch {
	case err != nil:
		return storeDown(ctx, err)
	case !first:
		return refuse(middleware.CodeLoginExpired, errors.New(cause))
	}
	return nil
}

// assignSessionID gives a session its ID. A step-up by the same actor for the same subject keeps the ID
// of the browser's live session. We look for that session now, because another tab may have replaced
// the one from which the step-up began.
func (s *sessions) assignSessionID(ctx context.Context, login *newLogin, session *Session) error {
	id := s.sessionID(login.key)
	if login.pending.StepUp {
		earlier, err := s.readLogins(ctx, login.earlier, login.now)
		if err != nil {
			return err
		}
		if old := latestSession(earlier); old != nil && isSamePerson(&old.principal, &session.principal) {
			id = old.principal.SessionID()
		}
	}
	session.principal = session.principal.WithSessionID(id)
	return nil
}

// isSamePerson compares the mailboxes too, because one UUID can have two.
func isSamePerson(a, b *claims.Principal) bool {
	same := func(x, y claims.Identity) bool { return x.ID == y.ID && x.Mailbox == y.Mailbox }
	return same(a.Actor, b.Actor) && same(a.Subject, b.Subject)
}

// storeSession stores the session of a login that we admit. It fails if a logout has come first.
func (s *sessions) storeSession(ctx context.Context, login *newLogin, session *Session) error {
	// The IdP's logout is dated by its clock. EndSessions and this browser's logout are dated by ours.
	byIdPClock := indexEntries{s.nameIndexes(login.assertion.Login), login.assertion.Issued}
	byOurClock := indexEntries{append(s.identityIndexes(session), s.requestIndex(login.requestID)), login.pending.Began()}
	entry := newEntry(session, session.principal.ExpiresAt.Sub(login.now), byIdPClock, byOurClock)

	err := s.storeAssertion(ctx, login, entry)
	if err == nil {
		err = s.store.Put(ctx, login.key, entry)
	}
	if err == nil {
		err = s.checkTombstones(ctx, login.key, entry, byIdPClock, byOurClock)
	}
	if err == nil {
		return nil
	}
	_ = s.delete(ctx, login.key) // if this fails too, no browser has the session's cookie
	if hasEnded(err) {
		return refuse(middleware.CodeLoginExpired, fmt.Errorf("%w: %w", ErrLoggedOut, glue.ErrLoggedOutMeanwhile))
	}
	return storeDown(ctx, err)
}

// keepSessionsAfterRefusal is for a login that we refuse, such as a step-up that comes back too weak.
// The browser keeps its live sessions, and this returns their keys.
//
// To the IdP the refused login has succeeded, and its next LogoutRequest may name only that one. So
// each live session is put into the indexes of the refused login too.
func (s *sessions) keepSessionsAfterRefusal(ctx context.Context, login *newLogin) ([]cookie.Key, error) {
	var live []cookie.Key
	var loggedOut logoutPlan
	// This is retried as a logout is. The queue runs one job for each key, and a logout uses login.key itself.
	err := s.ownLogouts.Do(ctx, s.loginNameKey(login.key), func(ctx context.Context) error {
		live = nil
		for _, key := range login.earlier {
			session, err := s.find(ctx, key, login.now)
			if err != nil {
				return err
			}
			if session == nil {
				continue
			}
			switch err := s.indexUnderLogin(ctx, key, session, login); {
			case err == nil:
				live = append(live, key)
			case hasEnded(err): // the IdP's logout of the refused login has come first, and OnLogout must hear of that
				loggedOut.logins = append(loggedOut.logins, idpLogin{key: key, session: session})
			default:
				return storeDown(ctx, err)
			}
		}
		return s.end(ctx, &loggedOut)
	})
	if err != nil {
		return nil, err
	}
	return live, nil
}

// indexUnderLogin adds a session to the indexes of a refused login. It returns ErrLoggedOut if the IdP
// has logged that login out already.
//
// An extension may write the same record at the same time. If this write comes last, it has extended the
// session too. If the extension comes last, the record gets its old names back, but stays in the new
// indexes, whose entries last until the session's latest possible end.
func (s *sessions) indexUnderLogin(ctx context.Context, key Key, session *Session, login *newLogin) error {
	next := *session
	if s.canExtend(session) {
		next = *s.extended(session, login.now)
	}
	// The record takes the new name, which is the one that the IdP now knows, and remembers the old one.
	next.login = login.assertion.Login
	if earlier := session.earlierLogins(); session.login != next.login && len(earlier) < maxEarlierLogins {
		next.earlier = new(append(earlier, session.login))
	}
	refused := indexEntries{s.nameIndexes(next.login), login.assertion.Issued}
	ttl := later(next.endsAt, next.principal.ExpiresAt).Sub(login.now)
	entry := newEntry(&next, ttl, s.currentIndexes(session, login.now), refused)
	if err := s.store.Update(ctx, key, entry); err != nil {
		return err
	}
	if err := s.checkTombstones(ctx, key, entry, refused); err != nil {
		return err
	}
	if err := s.reindexAssertion(ctx, key, entry, login.now); !errors.Is(err, ErrNoSession) { // the assertion may just have expired
		return err
	}
	return nil
}
