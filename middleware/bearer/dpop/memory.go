package dpop

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"
)

// MemoryStore is the [ReplayStore] of a single instance. A restart forgets its proofs.
// The zero value is ready for use.
type MemoryStore struct {
	// MaxProofs is how many used proofs it can hold; beyond that, requests get 503. The
	// default is a million, which is enough for about 10,000 requests a second.
	MaxProofs int
	// Now is the clock. The default is time.Now.
	Now func() time.Time

	mu    sync.Mutex
	ends  map[shortKey]int64 // in nanoseconds since 1970
	queue []mark             // in the order of arrival, which is nearly that of expiry
}

// shortKey is half a digest. A collision could only refuse a proof.
type shortKey [16]byte

type mark struct {
	key shortKey
	end int64
}

var errFull = errors.New("it is full; raise MaxProofs, or use Redis")

// UseOnce implements [ReplayStore].
func (m *MemoryStore) UseOnce(_ context.Context, key [32]byte, ttl time.Duration) (bool, error) {
	clock := m.Now
	if clock == nil {
		clock = time.Now
	}
	now, short := clock().UnixNano(), shortKey(key[:16])
	m.mu.Lock()
	defer m.mu.Unlock()
	// Each call drops more than it adds, and none drops so many that others wait.
	for dropped := 0; dropped < 64 && len(m.queue) > 0 && m.queue[0].end <= now; dropped++ {
		if oldest := m.queue[0]; m.ends[oldest.key] == oldest.end {
			delete(m.ends, oldest.key)
		}
		m.queue = m.queue[1:]
	}
	switch {
	case now < m.ends[short]:
		return false, nil
	case len(m.queue) >= cmp.Or(m.MaxProofs, 1_000_000):
		return false, errFull
	case len(m.queue) == 0: // a map never shrinks
		m.ends = map[shortKey]int64{}
	}
	m.ends[short] = now + int64(ttl)
	m.queue = append(m.queue, mark{short, m.ends[short]})
	return true, nil
}
