package websso

// indexedRecord is a record in a [MemoryStore], with its entry in each index that it is in.
type indexedRecord struct {
	session *Session
	entries *indexEntry
}

// memoryIndexes finds the sessions under a logout key. Each index is a linked list, because most have one
// member, and a map for each would take more memory than the session.
type memoryIndexes struct{ heads keyMap[indexEntry] }

type indexEntry struct {
	index          Key
	session        *Key
	previous, next *indexEntry // in the same index
	sibling        *indexEntry // the same session's entry in another index
}

// isIn reports whether e, which may be nil, or one of its siblings is in the index.
func (e *indexEntry) isIn(index Key) bool {
	return e != nil && (e.index == index || e.sibling.isIn(index))
}

func (m *memoryIndexes) first(index Key) *indexEntry { return m.heads.load(index) }

// add takes a session's entries, puts the session into the indexes that lack it, and returns all its entries.
func (m *memoryIndexes) add(entries *indexEntry, session Key, indexes []Key) *indexEntry {
	for _, index := range indexes {
		if entries.isIn(index) {
			continue
		}
		e := &indexEntry{index: index, session: &session, next: m.first(index), sibling: entries}
		if e.next != nil {
			e.next.previous = e
		}
		m.heads.store(index, e)
		entries = e
	}
	return entries
}

// remove takes a session's entries out of their indexes.
func (m *memoryIndexes) remove(entries *indexEntry) {
	for e := entries; e != nil; e = e.sibling {
		if e.next != nil {
			e.next.previous = e.previous
		}
		switch {
		case e.previous != nil:
			e.previous.next = e.next
		case e.next != nil:
			m.heads.store(e.index, e.next)
		default:
			m.heads.delete(e.index)
		}
	}
}
