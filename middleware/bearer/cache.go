package bearer

import (
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
)

const defaultCacheBytes = 64 << 20

type digest = accesstoken.Digest

// tokenCache caches verified tokens. It holds no signature, so no token can be rebuilt from it. It
// holds no failures, so anonymous clients cannot fill it.
//
// An entry is found by the SHA-256 of the signature, and is used only if the rest of the
// token is the same, byte for byte. Comparing that part is much quicker than hashing it.
type tokenCache struct {
	entries *otter.Cache[digest, *verified]
	clock   *putClock
}

// cacheKey identifies one whole token.
type cacheKey struct {
	signed    string // the header and the payload
	signature digest
}

func keyOf(token string) cacheKey {
	header := strings.IndexByte(token, '.') + 1
	end := header + strings.IndexByte(token[header:], '.') + 1
	return cacheKey{signed: token[:end], signature: accesstoken.DigestOf(token[end:])}
}

// putClock is the cache's clock, which advances only on a put. Expired entries need to be evicted
// only when new ones are added, so a hit reads no clock and no goroutine cleans up.
type putClock struct{ nanos atomic.Int64 }

func (c *putClock) NowNano() int64                    { return c.nanos.Load() }
func (*putClock) Tick(time.Duration) <-chan time.Time { return nil }

// maxTTL caps an entry's TTL, so that a distant exp cannot overflow the cache's arithmetic.
const maxTTL = 365 * 24 * time.Hour

func newTokenCache(limit int) *tokenCache {
	clock := &putClock{}
	entries := otter.Must(&otter.Options[digest, *verified]{
		MaximumWeight: uint64(limit),                                                                  //nolint:gosec // validated as positive
		Weigher:       func(_ digest, v *verified) uint32 { return v.weight + uint32(len(v.signed)) }, //nolint:gosec // at most MaxToken
		Executor:      func(task func()) { task() },                                                   // no goroutines
		Clock:         clock,
		// Eviction goes by how often a token was used, so without a TTL expired tokens would stay
		// and push out new ones.
		ExpiryCalculator: otter.ExpiryWritingFunc(func(e otter.Entry[digest, *verified]) time.Duration {
			return max(min(e.Value.expiresAt.Sub(time.Unix(0, clock.NowNano())), maxTTL)+accesstoken.Leeway, 1)
		}),
	})
	entries.StopAllGoroutines()
	return &tokenCache{entries, clock}
}

// get returns an entry only while its issuer still publishes the key that
// signed it. The caller checks the token's times.
func (c *tokenCache) get(key cacheKey, now time.Time) *verified {
	id := key.signature
	entry, ok := c.entries.GetEntryQuietly(id)
	if !ok || entry.Value.signed != key.signed {
		return nil
	}
	// Telling the eviction policy of a hit writes to memory that all CPUs share,
	// and a sample of the hits ranks tokens just as well.
	if rand.N(64) == 0 { //nolint:gosec // no secret
		c.entries.GetIfPresent(id)
	}
	v := entry.Value
	if v.issuer.keys == nil {
		return v
	}
	if keys := v.issuer.keys.current(now); keys == nil || !keys.Has(v.key) {
		c.entries.Invalidate(id)
		return nil
	}
	return v
}

func (c *tokenCache) put(key cacheKey, v *verified, now time.Time) {
	v.signed = strings.Clone(key.signed) // a substring would keep the whole token, with its signature, in memory
	c.clock.nanos.Store(now.UnixNano())
	c.entries.Set(key.signature, v)
}
