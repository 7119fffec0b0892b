// Package warn logs warnings that any client can cause, at a bounded rate.
package warn

import (
	"sync"
	"time"
)

// interval is the least time between two warnings of one kind.
const interval = 10 * time.Minute

// Limiter counts events, and lets one warning through in ten minutes. The zero value is ready for
// use, and is safe for concurrent use.
type Limiter struct {
	mu       sync.Mutex
	warnedAt time.Time
	count    int
}

// Add counts an event. If a warning is due, count is the number of events since the last warning.
func (l *Limiter) Add(now time.Time) (count int, due bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.count++
	if now.Sub(l.warnedAt).Abs() < interval { // Abs, so that a clock that is set back silences nothing
		return 0, false
	}
	count = l.count
	l.count = 0
	l.warnedAt = now
	return count, true
}
