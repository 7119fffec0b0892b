package websso

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"
)

const (
	defaultMaxSessions = 100_000
	onceOnlyPerSession = 8 // bounds the keys of UseOnce. A login leaves two, which can outlive its session.
)

// MemoryStore is the [Store] of a single instance; a restart logs everyone out.
// The zero value is ready for use. When it is full it refuses new logins, but
// never a logout, and it never evicts a session. What has expired leaves memory
// by itself, in the background.
type MemoryStore struct {
	// MaxSessions is the limit of live sessions. The default is 100,000.
	MaxSessions int
	// Now is the clock. The default is time.Now. With a clock of your own the store sets
	// no timer, and removes expired sessions only after its next read or write.
	Now func() time.Time

	sweeper sweeper

	mu                  sync.Mutex // for writes. Get takes no lock.
	sessions, auxiliary ttlTable[indexedRecord]
	indexes             memoryIndexes
	onceOnly            ttlTable[struct{}]
	tombstones          ttlTable[time.Time] // by index, with the time of the logout
}

var errFull = errors.New("the memory store is full; raise MaxSessions")

// Get implements [Store].
func (m *MemoryStore) Get(_ context.Context, id Key) (*Session, error) { return m.get(id, m.now()) }

func (m *MemoryStore) get(id Key, now time.Time) (*Session, error) {
	m.sweepIfDue(now)
	if found := m.find(id); found.live(now) {
		return found.value.session, nil
	}
	return nil, ErrNoSession
}

func (m *MemoryStore) find(id Key) *ttlEntry[indexedRecord] {
	if login := m.sessions.find(id); login != nil {
		return login
	}
	return m.auxiliary.find(id)
}

// Put implements [Store].
func (m *MemoryStore) Put(_ context.Context, id Key, entry Entry) error {
	now := m.lock()
	defer m.unlock(now)
	return m.put(id, entry, now)
}

// Update implements [Store].
func (m *MemoryStore) Update(_ context.Context, id Key, entry Entry) error {
	now := m.lock()
	defer m.unlock(now)
	if !m.find(id).live(now) {
		return ErrNoSession
	}
	return m.put(id, entry, now)
}

// put replaces a session in one step, because Get takes no lock.
func (m *MemoryStore) put(id Key, entry Entry, now time.Time) error {
	for _, key := range entry.LogoutKeys {
		if closed := m.tombstones.find(key); closed.live(now) && entry.Issued.Before(closed.value) {
			m.remove(id)
			return ErrLoggedOut
		}
	}
	table, other := &m.sessions, &m.auxiliary
	if entry.Session != nil && entry.Session.auxiliary { // these need no limit, since only messages that the IdP has signed lead to them
		table, other = other, table
	} else if m.sessions.len() >= m.limit() && m.sessions.find(id) == nil {
		return errFull
	}
	var entries *indexEntry
	if old := m.find(id); old != nil {
		entries = old.value.entries
	}
	table.set(id, indexedRecord{session: entry.Session, entries: m.indexes.add(entries, id, entry.LogoutKeys)}, now.Add(entry.TTL))
	other.delete(id)
	return nil
}

// Delete implements [Store].
func (m *MemoryStore) Delete(_ context.Context, id Key) error {
	defer m.unlock(m.lock())
	m.remove(id)
	return nil
}

// Logout implements [Store].
func (m *MemoryStore) Logout(_ context.Context, logoutKey Key, at time.Time, ttl time.Duration) error {
	now := m.lock()
	defer m.unlock(now)
	for p := m.indexes.first(logoutKey); p != nil; p = m.indexes.first(logoutKey) {
		m.remove(*p.session)
	}
	end := now.Add(ttl)
	if earlier := m.tombstones.find(logoutKey); earlier.live(now) {
		at = later(at, earlier.value)
		end = later(end, earlier.end)
	}
	m.tombstones.set(logoutKey, at, end) // even if the store is full
	return nil
}

// Listed implements [Lister].
func (m *MemoryStore) Listed(_ context.Context, logoutKey Key) (ids []Key, _ error) {
	defer m.unlock(m.lock())
	for p := m.indexes.first(logoutKey); p != nil; p = p.next {
		ids = append(ids, *p.session)
	}
	return ids, nil
}

// UseOnce implements [Store].
func (m *MemoryStore) UseOnce(_ context.Context, key Key, ttl time.Duration) (bool, error) {
	now := m.lock()
	defer m.unlock(now)
	if m.onceOnly.find(key).live(now) {
		return false, nil
	}
	if m.onceOnly.len()/onceOnlyPerSession >= m.limit() {
		return false, errFull
	}
	m.onceOnly.set(key, struct{}{}, now.Add(ttl))
	return true, nil
}

// isFull reports whether the store would refuse a login. It is not a Ready method: a store that embeds
// this one would inherit that, and SSO.Ready would then never try that store's own Get.
func (m *MemoryStore) isFull() bool {
	defer m.unlock(m.lock())
	return m.sessions.len() >= m.limit() || m.onceOnly.len()/onceOnlyPerSession >= m.limit()
}

func (m *MemoryStore) now() time.Time {
	if m.Now == nil {
		return time.Now()
	}
	return m.Now()
}

func (m *MemoryStore) limit() int { return cmp.Or(m.MaxSessions, defaultMaxSessions) }

func (m *MemoryStore) remove(id Key) {
	if old := m.find(id); old != nil {
		m.indexes.remove(old.value.entries)
		m.sessions.delete(id)
		m.auxiliary.delete(id)
	}
}
