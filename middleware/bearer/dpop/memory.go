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
	// MaxProofs is how many used proofs it holds for one client. All clients together get a
	// quarter more, and as that runs out, those who hold most get 503. A client is a token's
	// iss, client_id or azp, and actor, with any number of keys. The default is a million,
	// which is enough for about 10,000 requests a second.
	MaxProofs int
	// Now is the clock. The default is time.Now.
	Now func() time.Time

	mu    sync.Mutex
	ends  map[shortKey]int64 // in nanoseconds since 1970
	queue []mark             // in the order of arrival, which is nearly that of expiry
	held  fair.Tally[accesstoken.Holder]
}

// shortKey is half a digest. A collision could only refuse a proof.
type shortKey [16]byte

type mark struct {
	key    shortKey
	end    int64
	holder accesstoken.Holder
}

// holderKey brings a *accesstoken.Holder to UseOnce, also through a store that wraps this one.
type holderKey struct{}

var (
	errFull  = errors.New("it is full; raise MaxProofs, or use Redis")
	errShare = fair.Refusal{Limit: fair.Proofs, Reason: "it is full for this client, which has had its share of MaxProofs"}
)

// UseOnce implements [ReplayStore].
func (m *MemoryStore) UseOnce(ctx context.Context, key [32]byte, ttl time.Duration) (bool, error) {
	clock := m.Now
	if clock == nil {
		clock = time.Now
	}
	now, short := clock().UnixNano(), shortKey(key[:16])
	var holder accesstoken.Holder
	if known, ok := ctx.Value(holderKey{}).(*accesstoken.Holder); ok {
		holder = *known
	}
	most := cmp.Or(m.MaxProofs, 1_000_000)
	limit := fair.Limit{Alone: most, Reserve: most/4 + 1}
	m.mu.Lock()
	defer m.mu.Unlock()
	// Each call drops more than it adds, and none drops so many that others wait.
	for dropped := 0; dropped < 64 && len(m.queue) > 0 && m.queue[0].end <= now; dropped++ {
		if oldest := m.queue[0]; m.ends[oldest.key] == oldest.end {
			delete(m.ends, oldest.key)
		}
		m.held.Return(m.queue[0].holder)
		m.queue = m.queue[1:]
	}
	switch own, total := m.held.Of(holder); {
	case now < m.ends[short]:
		return false, nil
	case !limit.Admits(0, total):
		return false, errFull
	case !limit.Admits(own, total):
		return false, errShare
	case len(m.queue) == 0: // a map never shrinks
		m.ends = map[shortKey]int64{}
	}
	m.ends[short] = now + int64(ttl)
	m.queue = append(m.queue, mark{short, m.ends[short], holder})
	m.held.Take(holder)
	return true, nil
}
