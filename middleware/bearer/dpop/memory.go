package dpop

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/fair"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
)

// MemoryStore is the [ReplayStore] of a single instance. A restart forgets its proofs.
// The zero value is ready for use.
type MemoryStore struct {
	// MaxProofs is how many used proofs the store holds for one client. All clients together get a
	// quarter more, and as that reserve runs out, the clients that hold most get 503. A client is a
	// token's iss, client_id or azp, and actor, with any number of keys. The default is a million,
	// which is enough for about 10,000 requests a second.
	MaxProofs int
	// Now is the clock. The default is time.Now.
	Now func() time.Time

	mu       sync.Mutex
	expiries map[shortKey]int64 // when each used proof expires, in nanoseconds since 1970
	queue    []usedProof        // in the order of arrival, which is nearly that of expiry
	held     fair.Tally[accesstoken.Holder]
}

// shortKey is half a digest, to save memory. A collision could refuse a good proof, but never admit
// a replay.
type shortKey [16]byte

type usedProof struct {
	key    shortKey
	expiry int64
	holder accesstoken.Holder
}

// holderKey is the context key of the *accesstoken.Holder whom UseOnce charges. Through the
// context, it also passes a store that wraps this one.
type holderKey struct{}

var (
	errFull        = errors.New("it is full; raise MaxProofs, or use Redis")
	errClientQuota = fair.Refusal{Limit: fair.Proofs, Reason: "this client is over its quota of MaxProofs"}
)

// UseOnce implements [ReplayStore].
func (m *MemoryStore) UseOnce(ctx context.Context, key [32]byte, ttl time.Duration) (bool, error) {
	clock := m.Now
	if clock == nil {
		clock = time.Now
	}
	now := clock().UnixNano()
	short := shortKey(key[:16])
	var holder accesstoken.Holder
	if known, ok := ctx.Value(holderKey{}).(*accesstoken.Holder); ok {
		holder = *known
	}
	maxProofs := cmp.Or(m.MaxProofs, 1_000_000)
	limit := fair.Limit{Alone: maxProofs, Reserve: maxProofs/4 + 1}
	m.mu.Lock()
	defer m.mu.Unlock()
	// Remove up to 64 expired proofs. That is more than the one proof that a call adds, and few
	// enough not to hold the lock for long.
	for dropped := 0; dropped < 64 && len(m.queue) > 0 && m.queue[0].expiry <= now; dropped++ {
		if oldest := m.queue[0]; m.expiries[oldest.key] == oldest.expiry {
			delete(m.expiries, oldest.key)
		}
		m.held.Return(m.queue[0].holder)
		m.queue = m.queue[1:]
	}
	switch own, total := m.held.Of(holder); {
	case now < m.expiries[short]:
		return false, nil
	case !limit.Admits(0, total):
		return false, errFull
	case !limit.Admits(own, total):
		return false, errClientQuota
	case len(m.queue) == 0: // a Go map never shrinks, so start a new one when the store is empty
		m.expiries = map[shortKey]int64{}
	}
	m.expiries[short] = now + int64(ttl)
	m.queue = append(m.queue, usedProof{short, m.expiries[short], holder})
	m.held.Take(holder)
	return true, nil
}
