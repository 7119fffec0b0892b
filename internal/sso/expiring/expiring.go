// Package expiring holds entries under SHA-256 keys until their end. No step takes time
// in proportion to their number, and the memory of those that leave is given back.
package expiring

import (
	"container/heap"
	"slices"
	"sync"
	"time"
)

// Key is a digest.
type Key = [32]byte

// Map is a typed [sync.Map], which unlike a Go map shrinks, and is read without a lock.
type Map[V any] struct{ inner sync.Map }

// Load returns nil if there is no value.
func (m *Map[V]) Load(key Key) *V {
	found, _ := m.inner.Load(key)
	value, _ := found.(*V)
	return value
}

// Store sets the value.
func (m *Map[V]) Store(key Key, value *V) { m.inner.Store(key, value) }

// Delete removes the value, if there is one.
func (m *Map[V]) Delete(key Key) { m.inner.Delete(key) }

// Table is ready for use as its zero value. Find may be called at any time; the caller
// must hold a lock of its own around every other method.
type Table[V any] struct {
	entries Map[Entry[V]]
	queue   queue[V]
}

// Entry is a value and its end. Neither changes.
type Entry[V any] struct {
	Value    V
	end      time.Time
	key      Key
	position int // in the queue
}

// Live reports whether e, which may be nil, has yet to end.
func (e *Entry[V]) Live(now time.Time) bool { return e != nil && now.Before(e.end) }

// End returns the time at which the entry expires.
func (e *Entry[V]) End() time.Time { return e.end }

// Find returns the entry, which may have ended, or nil.
func (t *Table[V]) Find(key Key) *Entry[V] { return t.entries.Load(key) }

// Len also counts the entries that have ended and are not swept yet.
func (t *Table[V]) Len() int { return len(t.queue) }

// Set adds an entry or replaces one, so that Find never sees a gap.
func (t *Table[V]) Set(key Key, value V, end time.Time) {
	if old := t.Find(key); old != nil {
		heap.Remove(&t.queue, old.position)
	}
	e := &Entry[V]{Value: value, end: end, key: key}
	heap.Push(&t.queue, e)
	t.entries.Store(key, e)
}

// Delete removes the entry, if there is one.
func (t *Table[V]) Delete(key Key) {
	if old := t.Find(key); old != nil {
		heap.Remove(&t.queue, old.position)
		t.entries.Delete(key)
	}
}

// FirstEnd is the zero time for an empty table.
func (t *Table[V]) FirstEnd() time.Time {
	if len(t.queue) == 0 {
		return time.Time{}
	}
	return t.queue[0].end
}

// Sweep removes up to most entries that have ended, gives each value to removed unless
// that is nil, and returns their number.
func (t *Table[V]) Sweep(now time.Time, most int, removed func(V)) (count int) {
	for ; count < most && len(t.queue) > 0 && !t.queue[0].Live(now); count++ {
		first := t.queue[0]
		if t.Delete(first.key); removed != nil {
			removed(first.Value)
		}
	}
	return count
}

// queue is a [heap.Interface] with the first to end on top.
type queue[V any] []*Entry[V]

func (q *queue[V]) Len() int           { return len(*q) }
func (q *queue[V]) Less(i, j int) bool { return (*q)[i].end.Before((*q)[j].end) }

func (q *queue[V]) Swap(i, j int) {
	entries := *q
	entries[i], entries[j] = entries[j], entries[i]
	entries[i].position, entries[j].position = i, j
}

func (q *queue[V]) Push(x any) {
	e, _ := x.(*Entry[V])
	e.position, *q = len(*q), append(*q, e)
}

// Pop returns nothing, since no caller needs the entry.
func (q *queue[V]) Pop() any {
	if *q = slices.Delete(*q, len(*q)-1, len(*q)); cap(*q) > 64 && len(*q) < cap(*q)/8 {
		*q = append(queue[V](nil), *q...)
	}
	return nil
}
