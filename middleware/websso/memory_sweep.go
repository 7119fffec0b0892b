package websso

import (
	"runtime"
	"sync/atomic"
	"time"
	"weak"
)

const (
	sweepBatch = 32          // is how many entries of each kind are removed before the lock is released
	sweepDelay = time.Second // lets expired entries gather, so that sweeps are few
)

// sweeper removes what has expired. A timer starts it, and so does any call that finds it
// overdue. No goroutine runs in between.
type sweeper struct {
	due     atomic.Pointer[time.Time] // nil while the store is empty
	running atomic.Bool
	timer   atomic.Int64 // numbers the timers; only the latest counts
}

// lock begins a write. It sweeps a little, so that what has expired never fills the store.
func (m *MemoryStore) lock() time.Time {
	m.mu.Lock()
	now := m.now()
	m.sweepSome(now)
	return now
}

func (m *MemoryStore) unlock(now time.Time) {
	m.schedule()
	m.mu.Unlock()
	m.sweepIfDue(now)
}

// sweepSome removes one batch of expired entries, and reports whether there were any.
func (m *MemoryStore) sweepSome(now time.Time) bool {
	unindex := func(l indexedRecord) { m.indexes.remove(l.entries) }
	return m.sessions.sweep(now, sweepBatch, unindex)+m.auxiliary.sweep(now, sweepBatch, unindex)+
		m.onceOnly.sweep(now, sweepBatch, nil)+m.tombstones.sweep(now, sweepBatch, nil) > 0
}

func (m *MemoryStore) sweepIfDue(now time.Time) {
	if due := m.sweeper.due.Load(); due != nil && !now.Before(*due) && m.sweeper.running.CompareAndSwap(false, true) {
		go m.sweep(now)
	}
}

func (m *MemoryStore) sweep(now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for m.sweepSome(now) {
		m.mu.Unlock()
		runtime.Gosched()
		m.mu.Lock()
	}
	m.sweeper.due.Store(nil)
	m.sweeper.running.Store(false)
	m.schedule()
}

// schedule sets a timer for the first end, unless one is set that comes soon enough.
func (m *MemoryStore) schedule() {
	var first time.Time
	for _, end := range [...]time.Time{m.sessions.firstEnd(), m.auxiliary.firstEnd(), m.onceOnly.firstEnd(), m.tombstones.firstEnd()} {
		if first.IsZero() || !end.IsZero() && end.Before(first) {
			first = end
		}
	}
	due := first.Add(sweepDelay)
	if set := m.sweeper.due.Load(); first.IsZero() || set != nil && !set.After(due) {
		return
	}
	m.sweeper.due.Store(new(due))
	if m.Now != nil {
		return // a test's clock may not be safe to read from a goroutine of ours
	}
	store := weak.Make(m) // the timer must not keep a dropped store alive
	timer := m.sweeper.timer.Add(1)
	time.AfterFunc(time.Until(due), func() {
		if m := store.Value(); m != nil && m.sweeper.timer.Load() == timer && m.sweeper.running.CompareAndSwap(false, true) {
			m.sweep(time.Now())
		}
	})
}
