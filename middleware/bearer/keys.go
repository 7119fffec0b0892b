package bearer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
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
	refreshAfter     = 10 * time.Minute // the age at which keys are fetched again
	maxKeyAge        = 24 * time.Hour   // how long the last good keys are used during an outage
	minFetchInterval = 10 * time.Second // the least wait after a failed fetch, and between fetches that tokens cause
)

var errTooSoon = fmt.Errorf("the token's kid is new, and %w", glue.ErrRateLimited)

// keyCache keeps one issuer's keys fresh. Known keys are read without a lock,
// and never wait for a fetch.
type keyCache struct {
	source         keySource
	now            func() time.Time
	logger         *slog.Logger
	state          atomic.Pointer[keyState]
	fetchesStarted atomic.Uint64 // counts the fetches that have started

	// Fetches run under the cache's own context, not a request's, so that a
	// client who hangs up harms no one else.
	lifetime context.Context
	cancel   context.CancelFunc

	mu       sync.Mutex
	fetching chan struct{} // closed when the running fetch ends; nil if none runs
	timer    *time.Timer   // starts the next refresh, even if no token arrives
	kids     kidLog
	running  sync.WaitGroup

	// When a token last caused a fetch, by an unknown kid or by a signature that does not verify.
	// The two have separate rate limits, so that a damaged token does not delay the fetch of a new
	// kid.
	unknownAt, mismatchAt time.Time
}

// keyState is replaced whole after each fetch.
type keyState struct {
	keys      *jose.KeySet // the last good set, or nil
	location  *url.URL     // the last jwks_uri that discovery gave, or nil
	fetchedAt time.Time
	number    uint64  // the sequence number of the fetch that returned keys
	err       error   // the error of the last fetch
	backoff   backoff // the wait after that error
}

// backoff is a period during which we send a server no requests.
type backoff struct {
	since  time.Time
	length time.Duration
}

func (p backoff) active(now time.Time) bool { return within(p.length, p.since, now) }

func newKeyCache(source keySource, now func() time.Time, logger *slog.Logger) *keyCache {
	c := &keyCache{source: source, now: now, logger: logger}
	c.lifetime, c.cancel = context.WithCancel(context.Background())
	c.state.Store(&keyState{})
	return c
}

// within reports whether now is less than d away from since, in either direction. Thus a clock that
// is set far back cannot prolong a backoff or the life of a key set.
func within(d time.Duration, since, now time.Time) bool { return now.Sub(since).Abs() < d }

// usable returns the keys, or nil if there are none or they are older than maxKeyAge.
func (s *keyState) usable(now time.Time) *jose.KeySet {
	if within(maxKeyAge, s.fetchedAt, now) {
		return s.keys
	}
	return nil
}

// due reports whether the keys should be refreshed now.
func (s *keyState) due(now time.Time) bool {
	return !within(refreshAfter, s.fetchedAt, now) && !s.backoff.active(now)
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

// ready returns an error if the issuer has no usable key, even after a fetch.
func (c *keyCache) ready(ctx context.Context, now time.Time) error {
	fetchesBefore := c.fetchesStarted.Load()
	keys, err := c.get(ctx, now)
	if err != nil || !keys.Empty() {
		return err
	}
	// The key set is empty, so fetch it again here. A service that is not ready may get no traffic,
	// and so no token that would cause the fetch.
	s, err := c.await(ctx, c.requestFetch(&c.unknownAt, fetchesBefore, now))
	switch {
	case err != nil:
		return c.unavailable(err)
	case s.keys.Empty():
		return fmt.Errorf("the key set of %s has no usable key; skipped: %q", c.source.issuer, s.keys.Skipped)
	}
	return nil
}

// verify checks the token's signature. If that fails, the issuer may have a new key, even under an
// old kid, so verify fetches the keys again if the rate limit allows. Only a fetch that began after
// the token arrived can prove that the token is bad.
func (c *keyCache) verify(ctx context.Context, token *jose.Token, now time.Time) (jose.Fingerprint, error) {
	fetchesBefore := c.fetchesStarted.Load()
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

	lastFetchAt := &c.mismatchAt
	if errors.Is(err, jose.ErrUnknownKey) {
		lastFetchAt = &c.unknownAt
	}
	var s *keyState
	var fetchErr error
	for range 2 { // wait for a fetch that is already running, and then for one of our own
		s, fetchErr = c.await(ctx, c.requestFetch(lastFetchAt, fetchesBefore, now))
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

	if s.number > fetchesBefore { // The keys were fetched after the token arrived, so the error is final.
		return key, err
	}

	// We have no key set newer than the token, so its key may be a valid new one. Answer 503 rather
	// than 401 where that is plausible.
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

// requestFetch starts a fetch if the rate limit and the backoff allow, and returns a channel that
// is closed when the running fetch ends. lastFetchAt is the rate limit's timestamp, and
// fetchesBefore is the number of fetches that had started when the token arrived. It returns nil if
// no fetch is running, or if the keys are already from a later fetch.
func (c *keyCache) requestFetch(lastFetchAt *time.Time, fetchesBefore uint64, now time.Time) <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.state.Load()
	if s.number > fetchesBefore {
		return nil
	}
	if c.fetching == nil && !within(minFetchInterval, *lastFetchAt, now) && !s.backoff.active(now) {
		*lastFetchAt = now
		c.start()
	}
	return c.fetching
}

// await waits until done is closed, unless it is nil. It returns the current state, and the error
// of the last fetch or of ctx.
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
		c.fetchesStarted.Add(1)
		c.kids.fetchBegan()
		c.running.Go(c.fetch)
	}
}

// fetch downloads the keys, publishes the new state, and schedules the next fetch.
func (c *keyCache) fetch() {
	keys, err := c.source.download(c.lifetime, c.now(), c.logger)
	old := c.state.Load()
	now := c.now()
	next := &keyState{keys: keys, fetchedAt: now, number: c.fetchesStarted.Load()}
	wait := refreshAfter
	switch {
	case err != nil:
		delay := backoff{now, max(minFetchInterval, fetch.RetryAfter(err, now))}
		next = &keyState{keys: old.keys, fetchedAt: old.fetchedAt, number: old.number, err: err, backoff: delay}
		wait = max(time.Minute, delay.length)
		if c.lifetime.Err() == nil {
			c.logger.Warn("upvsauth: fetching keys failed", "cause", err)
		}
	case keys.Empty():
		c.logger.Warn("upvsauth: the key set has no usable key, so every token is refused", "skipped", keys.Skipped)
	case len(keys.Skipped) > 0 && (old.keys == nil || !slices.Equal(keys.Skipped, old.keys.Skipped)):
		c.logger.Info("upvsauth: skipped unusable keys", "keys", keys.Skipped)
	}

	next.location = c.source.discovered

	c.mu.Lock()
	defer c.mu.Unlock()
	c.state.Store(next)
	if err == nil {
		c.kids.fetchSucceeded(keys.IDs)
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
