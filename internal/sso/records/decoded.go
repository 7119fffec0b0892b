package records

import (
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

const (
	maxDecodedBytes = 16 << 20 // of stored values; their sessions take about as much again
	maxDecodedValue = 8 << 10  // leaves out kept assertions
	keepDecodedFor  = time.Minute
)

// decoded spares a request the decrypting and decoding of a value that was read a moment
// ago. It decides nothing: the store is asked every time, and a session from here is used
// only if the store has answered with the very same bytes.
type decoded struct {
	mu      sync.RWMutex
	entries map[websso.Key]decodedEntry // nil while no timer is set
	bytes   int
}

type decodedEntry struct {
	value   string
	session *websso.Session
}

func (d *decoded) get(id websso.Key, value string) *websso.Session {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if entry := d.entries[id]; entry.value == value {
		return entry.session
	}
	return nil
}

func (d *decoded) put(id websso.Key, value string, session *websso.Session) {
	d.mu.Lock()
	defer d.mu.Unlock()
	bytes := d.bytes + len(value) - len(d.entries[id].value)
	if len(value) > maxDecodedValue || bytes > maxDecodedBytes {
		return
	}
	if d.entries == nil {
		d.entries = map[websso.Key]decodedEntry{}
		time.AfterFunc(keepDecodedFor, d.clear) // so that no personal data stays after a logout
	}
	d.entries[id], d.bytes = decodedEntry{value: value, session: session}, bytes
}

func (d *decoded) clear() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.entries, d.bytes = nil, 0
}
