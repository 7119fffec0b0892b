package websso

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// There are four ways to end sessions. Each makes a plan here, and sessions.end carries it out.
//
// The first three run in a retry queue. The request waits for three attempts, or five seconds. If it
// then gets an error, the attempts go on in the background for five minutes. They keep using the
// function's variables, so after an error the function returns none of them. A queue holds 10,000
// logouts. One that finds it full is given up, and an error is logged.

const (
	// instanceSkew is how far apart the clocks of two instances may be.
	instanceSkew = 6 * time.Minute
	// maxACSTime is more than a POST to the ACS can take, from its cookies to its last write.
	maxACSTime = maxReadTime + time.Minute
)

// logOutBrowser ends the sessions of a browser that logs out. keys are those of its logins, and
// pendingIDs those of its pending logins' requests. It returns the logins that the store knows.
func (s *sessions) logOutBrowser(ctx context.Context, keys []cookie.Key, pendingIDs []string, now time.Time) (_ []idpLogin, hookFailed bool, err error) {
	if len(keys) == 0 {
		return nil, false, nil
	}
	var logins []idpLogin
	var planned bool
	plan := logoutPlan{keepNames: true}
	err = s.ownLogouts.Do(ctx, keys[len(keys)-1], func(ctx context.Context) (err error) {
		if !planned {
			logins, err = s.readLogins(ctx, keys, now)
			if err != nil {
				return err
			}
			if len(logins) > 0 {
				s.addBrowser(&plan, logins, pendingIDs, now)
			}
			planned = true
		}
		return s.end(ctx, &plan)
	})
	if err != nil {
		return nil, false, err
	}
	return logins, plan.hookFailed, nil
}

// addBrowser adds all of a browser's logins to a plan, and its pending logins too: the ACS may be storing
// the session of one at this moment.
//
// Pending cookies are not signed. Call this only if the store knows one of the logins, or anonymous
// requests could cause writes.
func (s *sessions) addBrowser(plan *logoutPlan, logins []idpLogin, pendingIDs []string, now time.Time) {
	for _, id := range pendingIDs {
		// A request has only one answer, so the tombstone is dated late enough to refuse it on any instance.
		plan.indexes = append(plan.indexes, indexToClose{key: s.requestIndex(id), at: now.Add(cookie.PendingLifetime), ttl: maxACSTime})
	}
	s.addUntrackedSessions(plan, logins)
	plan.logins = append(plan.logins, logins...)
}

var errReplayed = errors.New("the LogoutRequest is replayed: it has been used already")

// logOutByNameID ends the sessions that the IdP's request names, in any browser. If the request names a
// login of the browser that has brought it, it also ends that browser's other sessions, and returns the
// keys of the named logins.
//
// A replayed request ends nothing, because the IdP may have logged the person in again under the same NameID.
func (s *sessions) logOutByNameID(ctx context.Context, request *saml2.Logout, keys []cookie.Key, pendingIDs []string, now time.Time) (_ []cookie.Key, hookFailed bool, err error) {
	var plan logoutPlan
	for _, index := range sessionIndexes(request) {
		plan.indexes = append(plan.indexes, indexToClose{key: s.nameIndex(request.NameID, index), at: request.Issued, ttl: saml2.ReplayWindow()})
	}
	doneKey := s.key(logoutDoneLabel, request.ID)
	var done *Session
	var named []cookie.Key
	err = s.idpLogouts.Do(ctx, doneKey, func(ctx context.Context) (err error) {
		done, err = s.findAuxiliary(ctx, doneKey)
		if done != nil || err != nil {
			return err
		}
		// If the browser's logins cannot be read, the named indexes are closed all the same.
		var readErr error
		if named == nil {
			var logins []idpLogin
			logins, readErr = s.readLogins(ctx, keys, now)
			for _, login := range logins {
				if login.isNamedBy(request) {
					named = append(named, login.key)
				}
			}
			if named != nil {
				s.addBrowser(&plan, logins, pendingIDs, now)
			}
		}
		return cmp.Or(s.end(ctx, &plan), readErr)
	})
	if err != nil {
		return nil, false, err
	}
	if done != nil {
		return nil, false, errReplayed
	}
	// Only a request that has been answered with success is recorded, so the IdP may repeat a failed one.
	ttl := max(saml2.ReplayWindow(), request.Until.Sub(now)+instanceSkew)
	if err := s.store.Put(ctx, doneKey, Entry{Session: logoutDoneRecord(), TTL: ttl}); err != nil {
		s.config.Logger.WarnContext(ctx, "upvsauth: a logout was carried out, but cannot be marked as used", "cause", err)
	}
	return named, plan.hookFailed, nil
}

// endReplaced ends the earlier sessions of a browser that has logged in again. It closes no index,
// because the IdP may have given the new login the same name.
func (s *sessions) endReplaced(ctx context.Context, login *newLogin, successor *Session) error {
	plan := logoutPlan{keepNames: true, skipIDs: []string{successor.principal.SessionID()}}
	return s.ownLogouts.Do(ctx, s.loginNameKey(login.key), func(ctx context.Context) (err error) {
		if plan.logins == nil {
			plan.logins, err = s.readLogins(ctx, login.earlier, login.now)
			if err != nil {
				return err
			}
		}
		return s.end(ctx, &plan)
	})
}

// EndSessions ends every session in which id is the actor or the subject, on all
// instances that share the store, as when a delegation is withdrawn. A login that
// is on its way is refused too. The person can log in again afterwards, and stays
// logged in at the IdP. After an error some sessions may live on: call it again.
//
// For up to 20 minutes ÚPVS may send the person back with the old delegation, so keep your own
// record of a withdrawal, and check it in a [middleware.Require] rule.
//
// It cannot find the sessions that a release without EndSessions has stored. Each is checked at its
// next request instead, and ends there if that comes within SessionLifetime, or 26 minutes without
// one. Instances that still run such a release do not make this check.
func (s *SSO) EndSessions(ctx context.Context, id uuid.UUID) error {
	if id == uuid.Nil {
		return errors.New("websso: EndSessions needs an identity, not the nil UUID")
	}
	if err := s.sessions.logOutIdentity(ctx, id, s.config.Now()); err != nil {
		return fmt.Errorf("websso: ending sessions: %w", errors.Unwrap(err)) // the store's error, without the 503 around it
	}
	return nil
}

// logOutIdentity closes each of the identity's indexes that can hold a live session, or get one from a
// login that is on its way: for each length, the previous period and the current one, with a margin for clocks.
func (s *sessions) logOutIdentity(ctx context.Context, id uuid.UUID, now time.Time) error {
	var plan logoutPlan
	for _, length := range periodLengths {
		first := max(periodAt(now.Add(-instanceSkew), length)-1, 0)
		last := periodAt(now.Add(saml2.ReplayWindow()), length)
		for period := first; period <= last; period++ {
			index := indexToClose{key: s.identityIndex(id, length, period), at: now.Truncate(time.Millisecond), ttl: s.identityTombstoneTTL()}
			plan.indexes = append(plan.indexes, index)
		}
	}
	return s.end(ctx, &plan)
}
