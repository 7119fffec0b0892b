package websso

import (
	"container/heap"
	"slices"
	"sync"
	"time"
)

// keyMap is a typed [sync.Map], which unlike a Go map shrinks, and is read without a lock.
type keyMap[V any] struct{ inner sync.Map }

// load returns nil if there is no value.
func (m *keyMap[V]) load(key Key) *V {
	found, _ := m.inner.Load(key)
	value, _ := found.(*V)
	return value
}

// store sets the value.
func (m *keyMap[V]) store(key Key, value *V) { m.inner.Store(key, value) }

// delete removes the value, if there is one.
func (m *keyMap[V]) delete(key Key) { m.inner.Delete(key) }

// ttlTable holds entries until they expire. No step takes time in proportion to their number, and the
// memory of removed ones is given back. The zero value is ready for use.
//
// find may be called at any time. The caller must hold a lock of its own around every other method.
type ttlTable[V any] struct {
	entries keyMap[ttlEntry[V]]
	queue   expiryHeap[V]
}

// ttlEntry is a value and its end. Neither changes.
type ttlEntry[V any] struct {
	value    V
	end      time.Time
	key      Key
	position int // in the queue
}

// live reports whether e, which may be nil, has yet to end.
func (e *ttlEntry[V]) live(now time.Time) bool { return e != nil && now.Before(e.end) }

// find returns the entry, which may have ended, or nil.
func (t *ttlTable[V]) find(key Key) *ttlEntry[V] { return t.entries.load(key) }

// len also counts the entries that have ended and are not swept yet.
func (t *ttlTable[V]) len() int { return len(t.queue) }

// set adds an entry or replaces one, so that find never sees a gap.
func (t *ttlTable[V]) set(key Key, value V, end time.Time) {
	if old := t.find(key); old != nil {
		heap.Remove(&t.queue, old.position)
	}
	e := &ttlEntry[V]{value: value, end: end, key: key}
	heap.Push(&t.queue, e)
	t.entries.store(key, e)
}

// delete removes the entry, if there is one.
func (t *ttlTable[V]) delete(key Key) {
	if old := t.find(key); old != nil {
		heap.Remove(&t.queue, old.position)
		t.entries.delete(key)
	}
}

// firstEnd is the zero time for an empty table.
func (t *ttlTable[V]) firstEnd() time.Time {
	if len(t.queue) == 0 {
		return time.Time{}
	}
	return t.queue[0].end
}

// sweep removes up to most entries that have ended, gives each value to removed unless
// that is nil, and returns their number.
func (t *ttlTable[V]) sweep(now time.Time, most int, removed func(V)) (count int) {
	for ; count < most && len(t.queue) > 0 && !t.queue[0].live(now); count++ {
		first := t.queue[0]
		t.delete(first.key)
		if removed != nil {
			removed(first.value)
		}
	}
	return count
}

// expiryHeap is a [heap.Interface] with the first to end on top.
type expiryHeap[V any] []*ttlEntry[V]

func (q *expiryHeap[V]) Len() int           { return len(*q) }
func (q *expiryHeap[V]) Less(i, j int) bool { return (*q)[i].end.Before((*q)[j].end) }

func (q *expiryHeap[V]) Swap(i, j int) {
	entries := *q
	entries[i], entries[j] = entries[j], entries[i]
	entries[i].position, entries[j].position = i, j
}

func (q *expiryHeap[V]) Push(x any) {
	e, _ := x.(*ttlEntry[V])
	e.position = len(*q)
	*q = append(*q, e)
}

// Pop returns nothing, since no caller needs the entry.
func (q *expiryHeap[V]) Pop() any {
	*q = slices.Delete(*q, len(*q)-1, len(*q))
	if cap(*q) > 64 && len(*q) < cap(*q)/8 {
		*q = append(expiryHeap[V](nil), *q...)
	}
	return nil
}
