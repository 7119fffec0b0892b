package websso

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/retry"
	"github.com/upvsauth/upvsauth/internal/sso/stored"
	"github.com/upvsauth/upvsauth/middleware"
)

// sessions owns the store: its keys, deadlines, retries and the order of its writes. Its methods
// are what can happen to a session, and the endpoints call nothing below them.
type sessions struct {
	store  timely
	memory *MemoryStore // the store, if it has our clock, which a request then reads only once
	config *Config
	writes writeLog

	// Logouts that the store has failed. Anyone can ask for one of our own, so
	// those must not take the room of the IdP's.
	ownLogouts, idpLogouts *retry.Queue
	hooks                  *retry.Queue // calls of OnLogout that have failed
}

// newSessions takes a config whose Now is still nil if the user has set none.
func newSessions(config *Config) *sessions {
	gaveUp := func(err error) {
		config.Logger.Error("upvsauth: gave up a logout, so its session may live on", "cause", err)
	}
	s := &sessions{config: config, ownLogouts: retry.New(gaveUp), idpLogouts: retry.New(gaveUp)}
	s.store = timely{config.Store, s.listedUnder}
	s.hooks = retry.New(func(err error) { config.Logger.Error("upvsauth: gave up calling OnLogout", "cause", err) })
	if config.Store == nil {
		s.memory = &MemoryStore{Now: config.Now}
		s.store.store = s.memory
	} else if m, ok := config.Store.(*MemoryStore); ok && m != nil && m.Now == nil && config.Now == nil {
		s.memory = m
	}
	return s
}

func (s *sessions) close() {
	s.ownLogouts.Close()
	s.idpLogouts.Close()
	s.hooks.Close()
}

func (s *sessions) ready(ctx context.Context) error { return s.store.ready(ctx) }

// find returns the live session under id, from any IdP, or nil.
func (s *sessions) find(ctx context.Context, id Key, now time.Time) (session *Session, err error) {
	if s.memory != nil {
		session, err = s.memory.get(id, now)
	} else {
		session, err = s.store.Get(ctx, id)
	}
	switch {
	case err == nil && session != nil && now.Before(session.principal.ExpiresAt):
		if session.principal.SessionID() == "" { // an earlier release has written it
			session = new(*session)
			session.principal = session.principal.WithSessionID(s.sessionID(id))
		}
		return session, nil
	case err != nil && !errors.Is(err, ErrNoSession):
		return nil, storeDown(ctx, err)
	case errors.Is(err, stored.ErrUnreadable):
		s.config.Logger.WarnContext(ctx, "upvsauth: a stored session cannot be read, and counts as ended", "cause", err)
	case errors.Is(err, stored.ErrNotIndexed):
		s.config.Logger.WarnContext(ctx, "upvsauth: the store has lost data, so a session counts as ended", "cause", err)
	}
	return nil, nil
}

// useOnce refuses with cause if key has been used before.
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

// note returns nil if there is none.
func (s *sessions) note(ctx context.Context, key Key) (*Session, error) {
	note, err := s.store.Get(ctx, key)
	if errors.Is(err, ErrNoSession) {
		return nil, nil
	}
	if err != nil {
		return nil, storeDown(ctx, err)
	}
	return note, nil
}

func (s *sessions) putNote(ctx context.Context, key Key, note *Session, ttl time.Duration) error {
	return s.store.Put(ctx, key, Entry{Session: note, TTL: ttl})
}

// listing is some of a session's logout keys, and the time since which a logout must not have
// closed them. That time is by the clock which the logouts of those keys go by.
type listing struct {
	keys  []Key
	since time.Time
}

// entry lists a record under all the keys. Its time passes whatever each listing passes.
func entry(record *Session, ttl time.Duration, listings ...listing) Entry {
	e := Entry{Session: record, TTL: ttl}
	for _, l := range listings {
		e.LogoutKeys, e.Issued = append(e.LogoutKeys, l.keys...), later(e.Issued, l.since)
	}
	return e
}

// checkListings follows the write of an entry. That has only one time, so each listing with an
// earlier one is checked here. A logout that comes later finds the session listed.
func (s *sessions) checkListings(ctx context.Context, id Key, written Entry, listings ...listing) error {
	for _, l := range listings {
		if l.since.Before(written.Issued) {
			if err := s.store.Update(ctx, id, entry(written.Session, written.TTL, l)); err != nil {
				return err
			}
		}
	}
	return nil
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func isGone(err error) bool { return errors.Is(err, ErrNoSession) || errors.Is(err, ErrLoggedOut) }

// storeDown blames a client that has hung up, whatever the store calls it.
func storeDown(ctx context.Context, err error) error {
	if errors.Is(ctx.Err(), context.Canceled) {
		err = ctx.Err()
	}
	return refuse(middleware.CodeUnavailable, fmt.Errorf("the store: %w", err))
}
