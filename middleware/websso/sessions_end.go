package websso

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/sso/pending"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// instanceSkew is how far apart the clocks of two instances may be.
const instanceSkew = 6 * time.Minute

// endSession returns the session that it has ended, the note of one that an
// earlier click has ended, or nil.
func (s *sessions) endSession(ctx context.Context, id Key, now time.Time) (*Session, error) {
	store, noteKey := s.store, s.loginNoteKey(id)
	var session *Session
	err := s.ownLogouts.Do(ctx, id, func(ctx context.Context) (err error) {
		if session == nil {
			if session, err = s.find(ctx, id, now); err != nil {
				return err
			}
		}
		if session == nil {
			if session, err = s.note(ctx, noteKey); err != nil {
				return storeDown(ctx, err)
			}
		}
		if session == nil {
			return nil
		}
		if session.isNote { // the earlier click's deletion may not have reached a replica
			if err = s.remove(ctx, id); err != nil {
				return storeDown(ctx, err)
			}
			return nil
		}
		// The note comes first, so that a second click finds one or the other. A
		// full store may have room for it only afterwards, or not at all.
		note := loginNote(session)
		if s.putNote(ctx, noteKey, note, pending.Lifetime) != nil {
			defer func() { _ = s.putNote(ctx, noteKey, note, pending.Lifetime) }()
		}
		// The IdP sends us no request of its own, and another tab may have made a second
		// session from the same login. Assertions give whole seconds, and one from this
		// second may be a new login. The session goes last, so that another try finds it.
		key := s.logoutKey(session.login.NameID, session.login.SessionIndex)
		if err = store.Logout(ctx, key, now.Truncate(time.Second), saml2.ReplayWindow()); err == nil {
			err = s.remove(ctx, id)
		}
		if err != nil {
			return storeDown(ctx, err)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return session, nil
}

// endNamedSessions ends nothing for a replayed request, because the IdP may have
// logged the person in again under the same NameID.
func (s *sessions) endNamedSessions(ctx context.Context, request *saml2.Logout) (replayed bool, err error) {
	key := s.key("logout request", request.ID)
	indexes := request.SessionIndexes
	if len(indexes) == 0 {
		indexes = []string{""}
	}
	var obeyed *Session
	err = s.idpLogouts.Do(ctx, key, func(ctx context.Context) (err error) {
		obeyed, err = s.note(ctx, key)
		for _, index := range indexes {
			if obeyed == nil && err == nil {
				err = s.store.Logout(ctx, s.logoutKey(request.NameID, index), request.Issued, saml2.ReplayWindow())
			}
		}
		if err != nil {
			return storeDown(ctx, err)
		}
		return nil
	})
	return err == nil && obeyed != nil, err
}

// markObeyed records that a request has been carried out, and reports whether it
// is the first to do so. UseOnce settles a race, and the note is what can be
// looked up without using the request. A full store must not fail a logout.
func (s *sessions) markObeyed(ctx context.Context, request *saml2.Logout, now time.Time) bool {
	key, ttl := s.key("logout request", request.ID), max(saml2.ReplayWindow(), request.Until.Sub(now)+instanceSkew)
	first, err := s.store.UseOnce(ctx, key, ttl)
	if failure := cmp.Or(s.putNote(ctx, key, mark(), ttl), err); failure != nil {
		s.config.Logger.Warn("upvsauth: a logout was carried out, but cannot be marked as used", "cause", failure)
	}
	return first || err != nil
}

// endIdentity ends the sessions in which id is the actor or the subject.
func (s *sessions) endIdentity(ctx context.Context, id uuid.UUID, now time.Time) error {
	// The keys stay closed for as long as a session that adopt has yet to see can last.
	ttl := max(saml2.ReplayWindow(), cmp.Or(s.config.SessionLifetime, defaultLifetime+instanceSkew))
	for _, length := range periods {
		first, last := max(period(now.Add(-instanceSkew), length)-1, 0), period(now.Add(saml2.ReplayWindow()), length)
		for n := first; n <= last; n++ {
			// Assertions give whole seconds, and one from this second may be a new login.
			if err := s.store.Logout(ctx, s.identityKey(id, length, n), now.Truncate(time.Second), ttl); err != nil {
				return fmt.Errorf("websso: ending sessions: %w", err)
			}
		}
	}
	return nil
}

// remove deletes a session, and the assertion that is kept for it.
func (s *sessions) remove(ctx context.Context, id Key) error {
	if s.config.KeepAssertion {
		if err := s.store.Delete(ctx, s.assertionKey(id)); err != nil {
			return err
		}
	}
	return s.store.Delete(ctx, id)
}
