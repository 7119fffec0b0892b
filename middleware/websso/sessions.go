package websso

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/retry"
	"github.com/upvsauth/upvsauth/middleware"
)

// sessions owns the store: its keys, deadlines, retries and the order of its writes. Its methods
// are what can happen to a session, and the endpoints call nothing below them.
type sessions struct {
	store  Store
	memory *MemoryStore // the store, if it has our clock, which a request then reads only once
	config *Config
	writes writeLog

	// Logouts that the store has failed. Anyone can ask for one of our own, so
	// those must not take the room of the IdP's.
	ownLogouts, idpLogouts *retry.Queue
}

// newSessions takes a config whose Now is still nil if the user has set none.
func newSessions(config *Config) *sessions {
	gaveUp := func(err error) {
		config.Logger.Error("upvsauth: gave up a logout, so its session may live on", "cause", err)
	}
	s := &sessions{store: config.Store, config: config, ownLogouts: retry.New(gaveUp), idpLogouts: retry.New(gaveUp)}
	if s.store == nil {
		s.memory = &MemoryStore{Now: config.Now}
		s.store = s.memory
	} else if m, ok := s.store.(*MemoryStore); ok && m != nil && m.Now == nil && config.Now == nil {
		s.memory = m
	}
	return s
}

func (s *sessions) close() {
	s.ownLogouts.Close()
	s.idpLogouts.Close()
}

func (s *sessions) ready(ctx context.Context) error {
	if checker, ok := s.store.(interface{ Ready(context.Context) error }); ok {
		return checker.Ready(ctx)
	}
	if _, err := s.store.Get(ctx, Key{}); !errors.Is(err, ErrNoSession) {
		return err
	}
	return nil
}

// find returns the live session under id, from any IdP, or nil.
func (s *sessions) find(ctx context.Context, id Key, now time.Time) (session *Session, err error) {
	if s.memory != nil {
		session, err = s.memory.get(id, now)
	} else {
		session, err = s.store.Get(ctx, id)
	}
	switch {
	case err == nil && session != nil && now.Before(session.principal.ExpiresAt):
		return session, nil
	case err != nil && !errors.Is(err, ErrNoSession):
		return nil, storeDown(ctx, err)
	case errors.Unwrap(err) != nil: // the store has more to say
		s.config.Logger.Warn("upvsauth: a stored session cannot be read, and counts as ended", "cause", err)
	}
	return nil, nil
}

// useOnce refuses with code and cause if key has been used before.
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
	return note, err
}

func (s *sessions) putNote(ctx context.Context, key Key, note *Session, ttl time.Duration) error {
	return s.store.Put(ctx, key, Entry{Session: note, TTL: ttl})
}

func isGone(err error) bool { return errors.Is(err, ErrNoSession) || errors.Is(err, ErrLoggedOut) }

// storeDown blames a client that has hung up, whatever the store calls it.
func storeDown(ctx context.Context, err error) error {
	if errors.Is(ctx.Err(), context.Canceled) {
		err = ctx.Err()
	}
	return refuse(middleware.CodeUnavailable, fmt.Errorf("the store: %w", err))
}
