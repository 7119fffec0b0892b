package records

import (
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

const (
	maxCacheBytes  = 16 << 20 // counts stored values; the decoded sessions take about as much again
	maxCachedValue = 8 << 10  // excludes sessions that keep their assertion
	cacheTTL       = time.Minute
)

// decodeCache saves decrypting and decoding a value that was read recently. It cannot serve a
// stale session: the store is read every time, and a cached session is used only if the store has
// returned exactly the same bytes.
type decodeCache struct {
	mu      sync.RWMutex
	entries map[websso.Key]cacheEntry // nil while no timer is set
	bytes   int
}

type cacheEntry struct {
	value   string
	session *websso.Session
}

func (d *decodeCache) get(id websso.Key, value string) *websso.Session {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if entry := d.entries[id]; entry.value == value {
		return entry.session
	}
	return nil
}

func (d *decodeCache) put(id websso.Key, value string, session *websso.Session) {
	d.mu.Lock()
	defer d.mu.Unlock()
	bytes := d.bytes + len(value) - len(d.entries[id].value)
	if len(value) > maxCachedValue || bytes > maxCacheBytes {
		return
	}
	if d.entries == nil {
		d.entries = map[websso.Key]cacheEntry{}
		// A logout does not remove its entry, so empty the whole cache on a timer. Personal
		// data then stays here for at most cacheTTL.
		time.AfterFunc(cacheTTL, d.clear)
	}
	d.entries[id] = cacheEntry{value: value, session: session}
	d.bytes = bytes
}

func (d *decodeCache) clear() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.entries = nil
	d.bytes = 0
}
