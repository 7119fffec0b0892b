package introspect

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/sync/singleflight"

	"github.com/upvsauth/upvsauth/internal/common/fair"
	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
	"github.com/upvsauth/upvsauth/middleware"
)

const (
	cacheBytes    = 64 << 20
	maxMissesKept = 10_000
	minWeight     = 1024 // in bytes, for an entry of the accepted cache
)

// replyCache caches the results of introspection. It keeps the tokens that have been accepted
// apart from the misses, which any anonymous client can cause, and gives each group its own
// limiter. Made-up tokens can thus neither evict accepted tokens nor delay them. An accepted token
// stays in its group after it expires or is revoked, because its client may go on sending it.
type replyCache struct {
	accepted       *otter.Cache[accesstoken.Digest, *tokenInfo] // keeps stale results too
	missed         *otter.Cache[accesstoken.Digest, *tokenInfo]
	newTokens      *limiter // for tokens that are not in accepted
	acceptedTokens *limiter // for tokens that are
	flights        singleflight.Group
}

func newReplyCache(maxMisses int, now func() time.Time) *replyCache {
	inline := func(task func()) { task() }
	return &replyCache{
		accepted: otter.Must(&otter.Options[accesstoken.Digest, *tokenInfo]{
			MaximumWeight: cacheBytes, Weigher: func(_ accesstoken.Digest, info *tokenInfo) uint32 { return max(info.weight, minWeight) }, Executor: inline,
		}),
		missed:         otter.Must(&otter.Options[accesstoken.Digest, *tokenInfo]{MaximumSize: maxMissesKept, Executor: inline}),
		newTokens:      newLimiter(maxMisses, now),
		acceptedTokens: newLimiter(maxMisses, now),
	}
}

// fresh returns the cached result for a token, or nil if there is none or it is stale. A result
// from more than a second in the future is stale too, since the clock has been set back.
func (c *replyCache) fresh(id accesstoken.Digest, now time.Time) *tokenInfo {
	// A quiet read skips the eviction policy, which learns that the token is in use each time that
	// introspect renews it.
	entry, ok := c.accepted.GetEntryQuietly(id)
	if !ok {
		entry, ok = c.missed.GetEntryQuietly(id)
	}
	if ok && now.Before(entry.Value.until) && !now.Before(entry.Value.asked.Add(-time.Second)) {
		return entry.Value
	}
	return nil
}

// lookUp introspects a token once for all the concurrent requests that carry it. The introspection
// does not use the request's context, so that a client who disconnects does not fail the others.
func (a *Authenticator) lookUp(r *http.Request, id accesstoken.Digest, token string) (*tokenInfo, error) {
	ctx := r.Context()
	caller := fair.Network(a.config.Caller(r))
	var err error
	select {
	case result := <-a.cache.flights.DoChan(string(id[:]), func() (any, error) { return a.introspect(caller, id, token) }):
		if info, _ := result.Val.(*tokenInfo); info != nil {
			return info, nil
		}
		err = result.Err
	case <-ctx.Done():
		err = ctx.Err()
	}
	return nil, &middleware.Refusal{Code: middleware.CodeUnavailable, Cause: fmt.Errorf("the introspection at %s: %w", a.config.Issuer, err)}
}

// introspect asks the issuer about a token, within the caller's limits, and caches the result. A
// new token counts as a miss unless it is accepted, and so also if the issuer cannot be reached.
func (a *Authenticator) introspect(caller netip.Addr, id accesstoken.Digest, token string) (*tokenInfo, error) {
	c := a.cache
	if info := c.fresh(id, a.config.Now()); info != nil { // another introspection has just finished
		return info, nil
	}
	ctx, cancel := context.WithTimeout(a.endpoint.lifetime, fetch.Timeout)
	defer cancel()
	limiter := c.newTokens
	_, acceptedBefore := c.accepted.GetIfPresent(id)
	if acceptedBefore {
		limiter = c.acceptedTokens
	}
	if err := limiter.acquire(ctx, caller); err != nil {
		return nil, err
	}
	missed := !acceptedBefore
	defer func() { limiter.release(caller, missed) }()
	asked := a.config.Now()
	reply, err := a.endpoint.ask(ctx, token, asked)
	if err != nil {
		return nil, err
	}
	info := a.parseReply(token, reply, asked)
	missed = missed && info.fault != nil
	if missed {
		c.missed.Set(id, info)
	} else {
		c.accepted.Set(id, info)
	}
	return info, nil
}

func (c *replyCache) empty() {
	c.accepted.InvalidateAll()
	c.missed.InvalidateAll()
}
