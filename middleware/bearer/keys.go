package bearer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/upvsauth/upvsauth/internal/jose"
	"github.com/upvsauth/upvsauth/middleware"
)

const (
	refreshAfter = 10 * time.Minute // the age at which keys are fetched again
	maxKeyAge    = 24 * time.Hour   // how long the last good keys outlive an outage
	fetchPause   = 10 * time.Second // after a fetch that failed or that a token caused
)

// keyCache keeps one issuer's keys fresh. Known keys are read without a lock,
// and never wait for a fetch.
type keyCache struct {
	source keySource
	now    func() time.Time
	logger *slog.Logger
	state  atomic.Pointer[keyState]

	// Fetches run under the cache's own context, not a request's, so that a
	// client who hangs up harms no one else.
	lifetime context.Context
	cancel   context.CancelFunc

	mu       sync.Mutex
	fetching chan struct{} // closed when the running fetch ends; nil if none runs
	missedAt time.Time     // when a token last caused a fetch
	timer    *time.Timer   // refreshes an idle service's keys too
	running  sync.WaitGroup
}

// keyState is replaced whole after each fetch.
type keyState struct {
	keys      *jose.KeySet // the last good set, or nil
	fetchedAt time.Time
	err       error // of the last fetch
	failedAt  time.Time
}

func newKeyCache(source keySource, now func() time.Time, logger *slog.Logger) *keyCache {
	c := &keyCache{source: source, now: now, logger: logger}
	c.lifetime, c.cancel = context.WithCancel(context.Background())
	c.state.Store(&keyState{})
	return c
}

// within is false if the clock has been set back, so that nothing gets stuck.
func within(d time.Duration, since, now time.Time) bool { return now.Sub(since).Abs() < d }

func (s *keyState) usable(now time.Time) *jose.KeySet {
	if within(maxKeyAge, s.fetchedAt, now) {
		return s.keys
	}
	return nil
}

func (s *keyState) due(now time.Time) bool {
	return !within(refreshAfter, s.fetchedAt, now) && !within(fetchPause, s.failedAt, now)
}

// current returns the usable keys or nil, without waiting. It starts a refresh
// if one is due.
func (c *keyCache) current(now time.Time) *jose.KeySet {
	s := c.state.Load()
	if s.due(now) {
		c.mu.Lock()
		if c.state.Load().due(now) {
			c.start()
		}
		c.mu.Unlock()
	}
	return s.usable(now)
}

// get returns usable keys, and whether it had to wait for their fetch.
func (c *keyCache) get(ctx context.Context, now time.Time) (keys *jose.KeySet, waited bool, err error) {
	if keys = c.current(now); keys != nil {
		return keys, false, nil
	}
	c.mu.Lock()
	done := c.fetching
	c.mu.Unlock()
	s, err := c.await(ctx, done)
	if keys = s.usable(now); keys != nil {
		return keys, true, nil
	}
	return nil, true, c.unavailable(err)
}

// verify checks the signature. If it fails, the issuer may have a new key, even
// under an old kid, so the keys are fetched again unless that has just happened.
func (c *keyCache) verify(ctx context.Context, token *jose.Token, now time.Time) (jose.Fingerprint, error) {
	keys, waited, err := c.get(ctx, now)
	if err != nil {
		return jose.Fingerprint{}, err
	}
	key, err := keys.Verify(token)
	if err == nil || waited {
		return key, err
	}

	c.mu.Lock()
	s := c.state.Load()
	if c.fetching == nil && s.keys == keys && !within(fetchPause, c.missedAt, now) && !within(fetchPause, s.failedAt, now) {
		c.missedAt = now
		c.start()
	}
	done := c.fetching
	c.mu.Unlock()

	s, fetchErr := c.await(ctx, done)
	if latest := s.usable(now); latest != nil && latest != keys {
		key, err = latest.Verify(token)
	}
	// Without the issuer's word, an unknown key may well be a good one.
	if err != nil && fetchErr != nil && (errors.Is(err, jose.ErrUnknownKey) || token.KeyID == "") {
		return key, c.unavailable(fetchErr)
	}
	return key, err
}

// await waits for a running fetch, if any, and returns the error of the last one.
func (c *keyCache) await(ctx context.Context, done <-chan struct{}) (*keyState, error) {
	if done != nil {
		select {
		case <-done:
		case <-ctx.Done():
			return c.state.Load(), ctx.Err()
		}
	}
	s := c.state.Load()
	return s, s.err
}

func (c *keyCache) unavailable(cause error) error {
	return &middleware.Refusal{
		Code:  middleware.CodeUnavailable,
		Cause: fmt.Errorf("the keys of %s are out of reach: %w", c.source.issuer, cause),
	}
}

// start begins a fetch, unless one is running. The caller holds c.mu.
func (c *keyCache) start() {
	if c.fetching == nil && c.lifetime.Err() == nil {
		c.fetching = make(chan struct{})
		c.running.Go(c.fetch)
	}
}

func (c *keyCache) fetch() {
	keys, err := c.source.download(c.lifetime)
	old := c.state.Load()
	next, wait := &keyState{keys: keys, fetchedAt: c.now()}, refreshAfter
	switch {
	case err != nil:
		next, wait = &keyState{keys: old.keys, fetchedAt: old.fetchedAt, err: err, failedAt: c.now()}, time.Minute
		if c.lifetime.Err() == nil {
			c.logger.Warn("upvsauth: fetching keys failed", "cause", err)
		}
	case len(keys.Skipped) > 0 && (old.keys == nil || !slices.Equal(keys.Skipped, old.keys.Skipped)):
		c.logger.Info("upvsauth: skipped unusable keys", "keys", keys.Skipped)
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.state.Store(next)
	close(c.fetching)
	c.fetching = nil
	if c.timer != nil {
		c.timer.Stop()
	}
	c.timer = time.AfterFunc(wait, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.start()
	})
}

func (c *keyCache) close() {
	c.mu.Lock()
	c.cancel()
	c.mu.Unlock()
	c.running.Wait()

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.timer != nil {
		c.timer.Stop()
	}
	c.state.Store(&keyState{err: errors.New("the authenticator is closed")})
}
