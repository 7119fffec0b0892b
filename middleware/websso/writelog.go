package websso

import (
	"sync"
	"time"
)

// writeLog keeps the requests of one page from all writing the same extension.
// It remembers a session for two minutes at most.
type writeLog struct {
	mu           sync.Mutex
	since        time.Time
	fresh, older map[Key]time.Time // when each may be written next
}

func (l *writeLog) claim(id Key, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.waits(id, now) {
		return false
	}
	l.set(id, now, writeEvery)
	return true
}

func (l *writeLog) resting(id Key, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.waits(id, now)
}

func (l *writeLog) failed(id Key, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.set(id, now, retryWriteAfter)
}

func (l *writeLog) waits(id Key, now time.Time) bool {
	next, ok := l.fresh[id]
	if !ok {
		next = l.older[id]
	}
	return now.Before(next)
}

func (l *writeLog) set(id Key, now time.Time, pause time.Duration) {
	if l.fresh == nil || now.Sub(l.since).Abs() >= writeEvery {
		l.since, l.fresh, l.older = now, map[Key]time.Time{}, l.fresh
	}
	l.fresh[id] = now.Add(pause)
}
