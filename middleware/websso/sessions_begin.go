package websso

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/pending"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// confirmed is a login that the IdP has confirmed, whether or not we admit it.
type confirmed struct {
	*saml2.Assertion
	requestID  string
	began, now time.Time // by our clock
	kept       []byte    // the assertion to keep, if any
	earlier    []Key     // the browser's other logins

	cookie string // of its session, if it gets one
	id     Key
	until  time.Time // when the IdP forgets it
}

const (
	// defaultLifetime is ÚPVS's own, for an IdP that sets no SessionNotOnOrAfter.
	defaultLifetime = 20 * time.Minute
	longestNote     = 24 * time.Hour
	// maxEarlierLogins bounds a record, and the work of reading it.
	maxEarlierLogins = 16
)

// useAssertion lets an assertion pass once.
func (s *sessions) useAssertion(ctx context.Context, id string) error {
	return s.useOnce(ctx, s.key("assertion", id), saml2.ReplayWindow(), "the assertion is replayed: it has been used already")
}

// useRequest lets a login be answered once.
func (s *sessions) useRequest(ctx context.Context, id string) error {
	return s.useOnce(ctx, s.key("request", id), pending.Lifetime+saml2.ReplayWindow(), "the login has been answered already")
}

// confirm leaves the note by which a logout can name a login to the IdP, and fills in the rest of c.
func (s *sessions) confirm(ctx context.Context, c *confirmed) error {
	secret := make([]byte, 32)
	_, _ = rand.Read(secret) // never fails
	life := min(max(c.SessionEnd.Sub(c.now), defaultLifetime), longestNote)
	c.cookie, c.until = base64.RawURLEncoding.EncodeToString(secret), c.now.Add(life)
	c.id = s.sessionKey(c.cookie)
	if err := s.putNote(ctx, s.loginNoteKey(c.id), loginNote(c.Issuer, c.Login), life); err != nil {
		return storeDown(ctx, err)
	}
	return nil
}

// identify gives a session its ID. A step-up by the same actor for the same subject keeps that of
// the browser's live session. Another tab may have replaced the one that the step-up began from.
func (s *sessions) identify(ctx context.Context, c *confirmed, session *Session, stepUp bool) error {
	id := s.sessionID(c.id)
	if stepUp {
		logins, err := s.logins(ctx, c.earlier, c.now)
		if err != nil {
			return err
		}
		same := func(a, b claims.Identity) bool { return a.ID == b.ID && a.Mailbox == b.Mailbox }
		if old, p := liveOf(logins), &session.principal; old != nil && same(old.principal.Actor, p.Actor) && same(old.principal.Subject, p.Subject) {
			id = old.principal.SessionID()
		}
	}
	session.principal = session.principal.WithSessionID(id)
	return nil
}

// begin stores the session of a login that we admit.
func (s *sessions) begin(ctx context.Context, c *confirmed, session *Session) error {
	// The IdP's logout goes by the IdP's clock. EndSessions and this browser's logout go by ours.
	theirs := listing{s.logoutKeys(c.Login), c.Issued}
	ours := listing{append(s.identityKeys(session), s.answerKey(c.requestID)), c.began}
	e := entry(session, session.principal.ExpiresAt.Sub(c.now), theirs, ours)

	err := s.keepAssertion(ctx, c, e)
	if err == nil {
		err = s.store.Put(ctx, c.id, e)
	}
	if err == nil {
		err = s.checkListings(ctx, c.id, e, theirs, ours)
	}
	if err == nil {
		return nil
	}
	_ = s.remove(ctx, c.id) // if this fails, no cookie leads to it
	if isGone(err) {
		return refuse(middleware.CodeLoginExpired, fmt.Errorf("%w: %w", ErrLoggedOut, glue.ErrLoggedOutMeanwhile))
	}
	return storeDown(ctx, err)
}

// replace ends the browser's earlier sessions, whose cookie is about to be overwritten. It reports
// whether that is done; if not, it goes on in the background.
func (s *sessions) replace(ctx context.Context, c *confirmed, successor *Session) bool {
	var e ending
	return s.ownLogouts.Do(ctx, s.loginNoteKey(c.id), func(ctx context.Context) error {
		for _, id := range c.earlier {
			// A logout that is sent before the new cookie arrives must still find a login, to end
			// the new session by its request. The old one may have outlived its note.
			session, err := s.find(ctx, id, c.now)
			if err != nil { // after the deletion, nothing could tell OnLogout the session's ID
				return err
			}
			if e.add(session); session != nil {
				_ = s.putNote(ctx, s.loginNoteKey(id), loginNote(session.principal.Issuer, session.login), defaultLifetime)
			}
			if err := s.remove(ctx, id); err != nil {
				return err
			}
		}
		delete(e.ids, successor.principal.SessionID())
		s.announce(ctx, &e)
		return nil
	}) == nil
}

// turnAway ties the sessions that a browser keeps to a login that gets none, and returns their
// keys. To the IdP that login succeeded, and its logout may name no other.
func (s *sessions) turnAway(ctx context.Context, c *confirmed) (kept []Key, err error) {
	for _, id := range c.earlier {
		session, err := s.find(ctx, id, c.now)
		if err != nil {
			return nil, err
		}
		if session == nil {
			continue
		}
		if err := s.tie(ctx, id, session, c); err != nil && !isGone(err) {
			return nil, storeDown(ctx, err)
		}
		kept = append(kept, id)
	}
	return kept, nil
}

// tie may race an extension, and neither undoes the other. The tie extends the session too. Its
// listing lasts until the cap, whatever is written later, and the new login has a note of its own.
func (s *sessions) tie(ctx context.Context, id Key, session *Session, c *confirmed) error {
	next := *session
	if s.canExtend(session) {
		next = *s.extended(session, c.now)
	}
	next.login = c.Login // for the logout of an earlier release, which reads no receipt
	if earlier := session.earlierLogins(); session.login != c.Login && len(earlier) < maxEarlierLogins {
		next.earlier = new(append(earlier, session.login)) // so that a store can tell if it loses their lists
	}
	theirs := listing{s.logoutKeys(c.Login), c.Issued}
	e := entry(&next, later(next.endsAt, next.principal.ExpiresAt).Sub(c.now), s.relisting(session, c.now), theirs)
	if err := s.store.Update(ctx, id, e); err != nil {
		return err
	}
	if err := s.checkListings(ctx, id, e, theirs); err != nil {
		return err
	}
	return s.relistAssertion(ctx, id, e, c.now)
}
