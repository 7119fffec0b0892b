package websso

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/expiring"
)

const (
	defaultMaxSessions = 100_000
	marksPerSession    = 8 // of UseOnce; a login leaves two, and a logout by the IdP one more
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

	mu            sync.Mutex // for writes; Get takes no lock
	logins, notes expiring.Table[listed]
	lists         logoutLists
	used          expiring.Table[struct{}]
	closed        expiring.Table[time.Time] // logout keys, with the time of the logout
}

var errFull = errors.New("the memory store is full; raise MaxSessions")

// Get implements [Store].
func (m *MemoryStore) Get(_ context.Context, id Key) (*Session, error) { return m.get(id, m.now()) }

func (m *MemoryStore) get(id Key, now time.Time) (*Session, error) {
	m.sweepIfDue(now)
	if found := m.find(id); found.Live(now) {
		return found.Value.session, nil
	}
	return nil, ErrNoSession
}

func (m *MemoryStore) find(id Key) *expiring.Entry[listed] {
	if login := m.logins.Find(id); login != nil {
		return login
	}
	return m.notes.Find(id)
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
	if !m.find(id).Live(now) {
		return ErrNoSession
	}
	return m.put(id, entry, now)
}

// put replaces a session in one step, because Get takes no lock.
func (m *MemoryStore) put(id Key, entry Entry, now time.Time) error {
	for _, key := range entry.LogoutKeys {
		if closed := m.closed.Find(key); closed.Live(now) && entry.Issued.Before(closed.Value) {
			m.remove(id)
			return ErrLoggedOut
		}
	}
	table, other := &m.logins, &m.notes
	if !entry.Session.isLogin() { // needs no limit: each follows from a mark or a session, which have one
		table, other = other, table
	} else if m.logins.Len() >= m.limit() && m.logins.Find(id) == nil {
		return errFull
	}
	var places *place
	if old := m.find(id); old != nil {
		places = old.Value.places
	}
	table.Set(id, listed{session: entry.Session, places: m.lists.add(places, id, entry.LogoutKeys)}, now.Add(entry.TTL))
	other.Delete(id)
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
	for p := m.lists.first(logoutKey); p != nil; p = m.lists.first(logoutKey) {
		m.remove(*p.session)
	}
	end := now.Add(ttl)
	if earlier := m.closed.Find(logoutKey); earlier.Live(now) {
		at, end = later(at, earlier.Value), later(end, earlier.End())
	}
	m.closed.Set(logoutKey, at, end) // even if the store is full
	return nil
}

// Listed implements [Lister].
func (m *MemoryStore) Listed(_ context.Context, logoutKey Key) (ids []Key, _ error) {
	defer m.unlock(m.lock())
	for p := m.lists.first(logoutKey); p != nil; p = p.next {
		ids = append(ids, *p.session)
	}
	return ids, nil
}

// UseOnce implements [Store].
func (m *MemoryStore) UseOnce(_ context.Context, key Key, ttl time.Duration) (bool, error) {
	now := m.lock()
	defer m.unlock(now)
	if m.used.Find(key).Live(now) {
		return false, nil
	}
	if m.used.Len()/marksPerSession >= m.limit() {
		return false, errFull
	}
	m.used.Set(key, struct{}{}, now.Add(ttl))
	return true, nil
}

// room fails while the store would refuse a login. It is not a Ready method, which a store that
// embeds this one would inherit, and which would hide that store's own faults.
func (m *MemoryStore) room() error {
	defer m.unlock(m.lock())
	if m.logins.Len() >= m.limit() || m.used.Len()/marksPerSession >= m.limit() {
		return errFull
	}
	return nil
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
		m.lists.remove(old.Value.places)
		m.logins.Delete(id)
		m.notes.Delete(id)
	}
}
