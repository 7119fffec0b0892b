package websso

import (
	"sync"
	"time"
)

// writeThrottle keeps the many requests of one page from all writing the same extension. It has two
// maps, and drops the older one each minute, so that it never has to search for old entries.
type writeThrottle struct {
	mu           sync.Mutex
	rotatedAt    time.Time
	fresh, older map[Key]time.Time // when each session may be written next
}

// allow reports whether the session may be written now. If so, the next write must wait for a minute.
func (t *writeThrottle) allow(key Key, now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if now.Before(t.nextWrite(key)) {
		return false
	}
	t.delay(key, now, writeEvery)
	return true
}

func (t *writeThrottle) isWaiting(key Key, now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return now.Before(t.nextWrite(key))
}

// noteFailure allows the next write after a shorter pause.
func (t *writeThrottle) noteFailure(key Key, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.delay(key, now, retryWriteAfter)
}

func (t *writeThrottle) nextWrite(key Key) time.Time {
	if next, ok := t.fresh[key]; ok {
		return next
	}
	return t.older[key]
}

func (t *writeThrottle) delay(key Key, now time.Time, pause time.Duration) {
	if t.fresh == nil || now.Sub(t.rotatedAt).Abs() >= writeEvery {
		t.older = t.fresh
		t.fresh = map[Key]time.Time{}
		t.rotatedAt = now
	}
	t.fresh[key] = now.Add(pause)
}
