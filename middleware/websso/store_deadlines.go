package websso

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/stored"
)

const writeTimeout = 5 * time.Second

// storeWithDeadlines wraps the user's [Store], and gives each call a deadline. It also tells our Redis
// store in which indexes a session must be, so that the store can notice one that Redis has evicted.
type storeWithDeadlines struct {
	store     Store
	indexesOf func(*Session) []Key
	reads     *stored.ReadDeadlines
}

func (s storeWithDeadlines) Get(ctx context.Context, id Key) (*Session, error) {
	ctx, cancel := s.reads.Limit(stored.WithLogoutKeys(ctx, id, s.indexesOf))
	defer cancel()
	session, err := s.store.Get(ctx, id)
	return session, unreadableAsEnded(err)
}

func (s storeWithDeadlines) UseOnce(ctx context.Context, key Key, ttl time.Duration) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return s.store.UseOnce(ctx, key, ttl)
}

func (s storeWithDeadlines) Put(ctx context.Context, id Key, entry Entry) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return s.store.Put(ctx, id, entry)
}

func (s storeWithDeadlines) Update(ctx context.Context, id Key, entry Entry) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return unreadableAsEnded(s.store.Update(stored.WithLogoutKeys(ctx, id, s.indexesOf), id, entry))
}

func (s storeWithDeadlines) Delete(ctx context.Context, id Key) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return s.store.Delete(ctx, id)
}

func (s storeWithDeadlines) Logout(ctx context.Context, index Key, at time.Time, ttl time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return s.store.Logout(ctx, index, at, ttl)
}

// Listed returns nothing for a store that is no [Lister].
func (s storeWithDeadlines) Listed(ctx context.Context, index Key) ([]Key, error) {
	lister, ok := s.store.(Lister)
	if !ok {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(ctx, stored.ReadTimeout)
	defer cancel()
	return lister.Listed(ctx, index)
}

// Ready calls the store's own Ready method. If there is none, it reads a session that does not exist.
func (s storeWithDeadlines) Ready(ctx context.Context) error {
	if memory, ok := s.store.(interface{ isFull() bool }); ok && memory.isFull() {
		return errFull
	}
	if checker, ok := s.store.(interface{ Ready(context.Context) error }); ok {
		ctx, cancel := context.WithTimeout(ctx, writeTimeout)
		defer cancel()
		return checker.Ready(ctx)
	}
	if _, err := s.Get(ctx, Key{}); !errors.Is(err, ErrNoSession) {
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
