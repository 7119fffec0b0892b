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

	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
	"github.com/upvsauth/upvsauth/internal/token/jose"
	"github.com/upvsauth/upvsauth/middleware"
)

const (
	refreshAfter = 10 * time.Minute // the age at which keys are fetched again
	maxKeyAge    = 24 * time.Hour   // how long the last good keys outlive an outage
	fetchPause   = 10 * time.Second // after a fetch that failed or that a token caused
)

var errTooSoon = fmt.Errorf("the token's kid is new, and %w", glue.ErrRateLimited)

// keyCache keeps one issuer's keys fresh. Known keys are read without a lock,
// and never wait for a fetch.
type keyCache struct {
	source keySource
	now    func() time.Time
	logger *slog.Logger
	state  atomic.Pointer[keyState]
	begun  atomic.Uint64 // how many fetches

	// Fetches run under the cache's own context, not a request's, so that a
	// client who hangs up harms no one else.
	lifetime context.Context
	cancel   context.CancelFunc

	mu       sync.Mutex
	fetching chan struct{} // closed when the running fetch ends; nil if none runs
	timer    *time.Timer   // refreshes an idle service's keys too
	kids     kidLog
	running  sync.WaitGroup

	// When a token last caused a fetch, by its kid or by its signature. They are
	// apart so that a damaged token does not delay a new kid.
	unknownAt, mismatchAt time.Time
}

// keyState is replaced whole after each fetch.
type keyState struct {
	keys      *jose.KeySet // the last good set, or nil
	fetchedAt time.Time
	number    uint64 // of the fetch that brought keys
	err       error  // of the last fetch
	rest      pause  // after that error
}

// pause is a time in which a server is left alone.
type pause struct {
	since  time.Time
	length time.Duration
}

func (p pause) holds(now time.Time) bool { return within(p.length, p.since, now) }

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
	return !within(refreshAfter, s.fetchedAt, now) && !s.rest.holds(now)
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

// get returns usable keys, and waits for their fetch if it must.
func (c *keyCache) get(ctx context.Context, now time.Time) (*jose.KeySet, error) {
	if keys := c.current(now); keys != nil {
		return keys, nil
	}
	c.mu.Lock()
	done := c.fetching
	c.mu.Unlock()
	s, err := c.await(ctx, done)
	if keys := s.usable(c.now()); keys != nil {
		return keys, nil
	}
	return nil, c.unavailable(err)
}

// ready says why no token could pass.
func (c *keyCache) ready(ctx context.Context, now time.Time) error {
	arrived := c.begun.Load()
	keys, err := c.get(ctx, now)
	if err != nil || !keys.Empty() {
		return err
	}
	// A service that is not ready gets no token that would cause a fetch.
	s, err := c.await(ctx, c.ask(&c.unknownAt, arrived, now))
	switch {
	case err != nil:
		return c.unavailable(err)
	case s.keys.Empty():
		return fmt.Errorf("the key set of %s has no usable key; skipped: %q", c.source.issuer, s.keys.Skipped)
	}
	return nil
}

// verify checks the signature. If it fails, the issuer may have a new key, even
// under an old kid. Only a fetch that began after the token arrived can tell.
func (c *keyCache) verify(ctx context.Context, token *jose.Token, now time.Time) (jose.Fingerprint, error) {
	arrived := c.begun.Load()
	keys, err := c.get(ctx, now)
	if err != nil {
		return jose.Fingerprint{}, err
	}
	key, err := keys.Verify(token)
	if err == nil {
		return key, nil
	}

	kid := accesstoken.DigestOf(token.KeyID)
	c.mu.Lock()
	c.kids.want(kid)
	c.mu.Unlock()

	askedAt := &c.mismatchAt
	if errors.Is(err, jose.ErrUnknownKey) {
		askedAt = &c.unknownAt
	}
	var s *keyState
	var fetchErr error
	for range 2 { // a fetch that is under way, and then one for this token
		s, fetchErr = c.await(ctx, c.ask(askedAt, arrived, now))
		if latest := s.usable(now); latest != nil && latest != keys {
			keys = latest
			if key, err = keys.Verify(token); err == nil {
				return key, nil
			}
		}
		if fetchErr != nil {
			break
		}
	}

	if s.number > arrived {
		return key, err
	}

	// Without the issuer's word, an unknown key may well be a good one.
	unknown := errors.Is(err, jose.ErrUnknownKey)
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case fetchErr != nil && (unknown || token.KeyID == "" || ctx.Err() != nil):
		err = c.unavailable(fetchErr)
	case unknown && !c.kids.answered(kid) && !token.FitsNoKey():
		err = c.unavailable(errTooSoon)
	}
	return key, err
}

// ask returns the fetch to wait for, and starts it if the pauses allow. It is
// nil if there is none, or if the keys are from a fetch later than arrived.
func (c *keyCache) ask(askedAt *time.Time, arrived uint64, now time.Time) <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.state.Load()
	if s.number > arrived {
		return nil
	}
	if c.fetching == nil && !within(fetchPause, *askedAt, now) && !s.rest.holds(now) {
		*askedAt = now
		c.start()
	}
	return c.fetching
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
		c.begun.Add(1)
		c.kids.fetchBegan()
		c.running.Go(c.fetch)
	}
}

func (c *keyCache) fetch() {
	keys, err := c.source.download(c.lifetime, c.now(), c.logger)
	old, now := c.state.Load(), c.now()
	next, wait := &keyState{keys: keys, fetchedAt: now, number: c.begun.Load()}, refreshAfter
	switch {
	case err != nil:
		rest := pause{now, max(fetchPause, fetch.RetryAfter(err, now))}
		next = &keyState{keys: old.keys, fetchedAt: old.fetchedAt, number: old.number, err: err, rest: rest}
		wait = max(time.Minute, rest.length)
		if c.lifetime.Err() == nil {
			c.logger.Warn("upvsauth: fetching keys failed", "cause", err)
		}
	case keys.Empty():
		c.logger.Warn("upvsauth: the key set has no usable key, so every token is refused", "skipped", keys.Skipped)
	case len(keys.Skipped) > 0 && (old.keys == nil || !slices.Equal(keys.Skipped, old.keys.Skipped)):
		c.logger.Info("upvsauth: skipped unusable keys", "keys", keys.Skipped)
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.state.Store(next)
	if err == nil {
		c.kids.fetchBrought(keys.IDs)
	}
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
