package websso

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/stored"
)

const (
	readTimeout  = 2 * time.Second // which every request with a cookie may wait
	writeTimeout = 5 * time.Second
)

// timely gives each call to a store its deadline, and those that read a session the means to check its lists.
type timely struct {
	store       Store
	listedUnder func(*Session) []Key
}

func (t timely) Get(ctx context.Context, id Key) (*Session, error) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	session, err := t.store.Get(stored.WithLogoutKeys(ctx, id, t.listedUnder), id)
	return session, unreadableAsEnded(err)
}

func (t timely) UseOnce(ctx context.Context, key Key, ttl time.Duration) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return t.store.UseOnce(ctx, key, ttl)
}

func (t timely) Put(ctx context.Context, id Key, entry Entry) error {
	return write(ctx, func(ctx context.Context) error { return t.store.Put(ctx, id, entry) })
}

func (t timely) Update(ctx context.Context, id Key, entry Entry) error {
	ctx = stored.WithLogoutKeys(ctx, id, t.listedUnder)
	return write(ctx, func(ctx context.Context) error { return unreadableAsEnded(t.store.Update(ctx, id, entry)) })
}

func (t timely) Delete(ctx context.Context, id Key) error {
	return write(ctx, func(ctx context.Context) error { return t.store.Delete(ctx, id) })
}

func (t timely) Logout(ctx context.Context, logoutKey Key, at time.Time, ttl time.Duration) error {
	return write(ctx, func(ctx context.Context) error { return t.store.Logout(ctx, logoutKey, at, ttl) })
}

// listed returns nothing for a store that is no Lister.
func (t timely) listed(ctx context.Context, logoutKey Key) ([]Key, error) {
	lister, ok := t.store.(Lister)
	if !ok {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	return lister.Listed(ctx, logoutKey)
}

// ready asks a store that has no Ready of its own for a session that is not there.
func (t timely) ready(ctx context.Context) error {
	if memory, ok := t.store.(interface{ room() error }); ok && memory.room() != nil {
		return errFull
	}
	if checker, ok := t.store.(interface{ Ready(context.Context) error }); ok {
		return write(ctx, checker.Ready)
	}
	if _, err := t.Get(ctx, Key{}); !errors.Is(err, ErrNoSession) {
		return err
	}
	return nil
}

// unreadableAsEnded is for a store that returns the error of [Session.UnmarshalBinary] as it is.
// Waiting will not mend such a record, but a new login will.
func unreadableAsEnded(err error) error {
	if errors.Is(err, stored.ErrUnreadable) && !errors.Is(err, ErrNoSession) {
		return fmt.Errorf("%w: %w", ErrNoSession, err)
	}
	return err
}

func write(ctx context.Context, call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return call(ctx)
}
