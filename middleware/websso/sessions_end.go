package websso

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/sso/pending"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// instanceSkew is how far apart the clocks of two instances may be.
const instanceSkew = 6 * time.Minute

// browser is what the cookies of a request say of its logins.
type browser struct {
	logins   []Key    // of their sessions, the oldest first
	requests []string // of those that are out at the IdP
}

// known is one of a browser's logins: its live session, or else its note.
type known struct {
	id Key
	*Session
}

// liveOf returns the latest live session, or nil.
func liveOf(logins []known) *Session {
	for _, l := range slices.Backward(logins) {
		if !l.isNote {
			return l.Session
		}
	}
	return nil
}

// logins returns those that the store knows, in their order.
func (s *sessions) logins(ctx context.Context, ids []Key, now time.Time) (found []known, err error) {
	for _, id := range ids {
		record, err := s.find(ctx, id, now)
		if record == nil && err == nil {
			record, err = s.note(ctx, s.loginNoteKey(id))
		}
		if err != nil {
			return nil, err
		}
		if record != nil {
			found = append(found, known{id, record})
		}
	}
	return found, nil
}

// logout ends the sessions under a key, and adds them to e. A failure to list them spares none.
func (s *sessions) logout(ctx context.Context, key Key, at time.Time, ttl time.Duration, e *ending) error {
	if s.config.OnLogout != nil {
		list := func() error {
			ids, err := s.store.listed(ctx, key)
			for i := 0; i < len(ids) && err == nil; i++ {
				var session *Session
				session, err = s.find(ctx, ids[i], s.config.Now())
				e.add(session)
			}
			return err
		}
		err := list()
		if err != nil {
			err = list()
		}
		if err != nil {
			e.partial = true
			s.config.Logger.WarnContext(ctx, "upvsauth: OnLogout may miss a session, because the store cannot list them", "cause", err)
		}
	}
	return s.store.Logout(ctx, key, at, ttl)
}

// endOwn ends every session of a browser that logs out, and returns its logins, and whether OnLogout has failed. After an error it
// goes on in the background.
func (s *sessions) endOwn(ctx context.Context, b browser, now time.Time) (_ []known, partial bool, err error) {
	if len(b.logins) == 0 {
		return nil, false, nil
	}
	var logins []known
	var e ending
	err = s.ownLogouts.Do(ctx, b.logins[len(b.logins)-1], func(ctx context.Context) (err error) {
		if logins == nil {
			if logins, err = s.logins(ctx, b.logins, now); logins == nil {
				return err
			}
		}
		// The session may have outlived its note, which a second click will need. A store
		// that has no room for it must still log out.
		if last := logins[len(logins)-1]; !last.isNote {
			_ = s.putNote(ctx, s.loginNoteKey(last.id), loginNote(last.principal.Issuer, last.login), pending.Lifetime)
		}
		if err := s.endAll(ctx, logins, b.requests, now, &e); err != nil {
			return err
		}
		s.announce(ctx, &e)
		return nil
	})
	if err != nil {
		return nil, false, err
	}
	return logins, e.partial, nil
}

// longestAnswer is more than the deadlines of all that the ACS asks of the store.
const longestAnswer = time.Minute

// endAll also ends a login whose answer is being stored at this moment. Anyone can claim to have
// one, so it is called only for a browser with a login that the store knows.
func (s *sessions) endAll(ctx context.Context, logins []known, requests []string, now time.Time, e *ending) error {
	for _, id := range requests {
		if err := s.logout(ctx, s.answerKey(id), now.Add(pending.Lifetime), longestAnswer, e); err != nil {
			return storeDown(ctx, err)
		}
	}
	for _, l := range logins {
		e.add(l.Session)
		var err error
		// An earlier release may have made more sessions from the same login, without receipts.
		// The key is compared with assertions' times, so it is closed at a time by the IdP's clock.
		if !l.isNote {
			err = s.logout(ctx, s.logoutKey(l.login.NameID, l.login.SessionIndex), cmp.Or(l.issuedAt, l.principal.AuthTime), saml2.ReplayWindow(), e)
		}
		if err == nil { // with only a note too, because an earlier deletion may not have reached a replica
			err = s.remove(ctx, l.id)
		}
		if err != nil {
			return storeDown(ctx, err)
		}
	}
	return nil
}

var errReplayed = errors.New("the LogoutRequest is replayed: it has been used already")

// endNamed ends the sessions that the IdP names. If it names logins of the browser that has brought
// the request, it ends all of that browser's, and returns the keys of those named.
//
// It ends nothing for a replay, because the IdP may have logged the person in again under the
// same NameID. After any other error it goes on in the background.
func (s *sessions) endNamed(ctx context.Context, request *saml2.Logout, b browser, now time.Time) (_ []Key, partial bool, err error) {
	key, indexes := s.key("logout request", request.ID), request.SessionIndexes
	if len(indexes) == 0 {
		indexes = []string{""}
	}
	var obeyed *Session
	var named []Key
	var e ending
	err = s.idpLogouts.Do(ctx, key, func(ctx context.Context) (err error) {
		if obeyed, err = s.note(ctx, key); obeyed != nil || err != nil {
			return err
		}
		logins, unread := s.logins(ctx, b.logins, now)
		for _, index := range indexes {
			if err := s.logout(ctx, s.logoutKey(request.NameID, index), request.Issued, saml2.ReplayWindow(), &e); err != nil {
				return storeDown(ctx, err)
			}
		}
		for _, l := range logins {
			if slices.ContainsFunc(append(l.earlierLogins(), l.login), func(name saml2.Login) bool {
				return name.NameID == request.NameID && (slices.Contains(indexes, "") || slices.Contains(indexes, name.SessionIndex))
			}) {
				named = append(named, l.id)
			}
		}
		if err = unread; err == nil && named != nil {
			err = s.endAll(ctx, logins, b.requests, now, &e)
		}
		if err == nil {
			s.announce(ctx, &e)
		}
		return err
	})
	switch {
	case err != nil:
		return nil, false, err
	case obeyed != nil || !s.markObeyed(ctx, key, max(saml2.ReplayWindow(), request.Until.Sub(now)+instanceSkew)):
		return nil, false, errReplayed
	}
	return named, e.partial, nil
}

// markObeyed records that a request has been carried out, and reports whether it
// is the first to do so. UseOnce settles a race, and the note is what can be
// looked up without using the request. A full store must not fail a logout.
func (s *sessions) markObeyed(ctx context.Context, key Key, ttl time.Duration) bool {
	first, err := s.store.UseOnce(ctx, key, ttl)
	if failure := cmp.Or(s.putNote(ctx, key, mark(), ttl), err); failure != nil {
		s.config.Logger.WarnContext(ctx, "upvsauth: a logout was carried out, but cannot be marked as used", "cause", failure)
	}
	return first || err != nil
}

// endIdentity ends the sessions in which id is the actor or the subject.
func (s *sessions) endIdentity(ctx context.Context, id uuid.UUID, now time.Time) error {
	// A session of the first release is not listed until its next request, so the keys stay
	// closed for as long as such a session can last.
	ttl := max(saml2.ReplayWindow(), cmp.Or(s.config.SessionLifetime, defaultLifetime+instanceSkew))
	var e ending
	defer s.announce(ctx, &e)
	for _, length := range periods {
		first, last := max(period(now.Add(-instanceSkew), length)-1, 0), period(now.Add(saml2.ReplayWindow()), length)
		for n := first; n <= last; n++ {
			deleted := maps.Clone(e.ids)
			if err := s.logout(ctx, s.identityKey(id, length, n), now.Truncate(time.Millisecond), ttl, &e); err != nil {
				e.ids = deleted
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
