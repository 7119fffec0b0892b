package websso

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/maypok86/otter/v2"
)

const (
	defaultMaxSessions = 100_000
	marksPerSession    = 8 // a login leaves two, and a logout two more
)

// MemoryStore is the [Store] of a single instance; a restart logs everyone out.
// The zero value is ready for use. When it is full it refuses new logins, but
// never a logout, and it never evicts a session.
type MemoryStore struct {
	// MaxSessions is the limit of live sessions. The default is 100,000.
	MaxSessions int
	// Now is the clock. The default is time.Now.
	Now func() time.Time

	setup    sync.Once
	sessions *otter.Cache[Key, memorySession] // as a map that evicts nothing; read without mu

	mu      sync.Mutex
	count   int
	index   map[Key]map[Key]struct{} // logout key to session IDs
	marks   map[markKey]mark
	sweptAt time.Time
}

type memorySession struct {
	session    *Session
	logoutKeys []Key
	end        time.Time
}

// markKey is a key that has been used once, or a logout key that is closed.
type markKey struct {
	key    Key
	closed bool
}

type mark struct {
	end time.Time
	at  time.Time // of the logout
}

var errFull = errors.New("the memory store is full; raise MaxSessions")

// Get implements [Store].
func (m *MemoryStore) Get(_ context.Context, id Key) (*Session, error) {
	m.setup.Do(m.init)
	if s, ok := m.sessions.GetIfPresent(id); ok && m.now().Before(s.end) {
		return s.session, nil
	}
	return nil, ErrNoSession
}

// Put implements [Store].
func (m *MemoryStore) Put(_ context.Context, id Key, entry Entry) error {
	now := m.lock()
	defer m.mu.Unlock()
	return m.put(id, entry, now)
}

// Update implements [Store].
func (m *MemoryStore) Update(_ context.Context, id Key, entry Entry) error {
	now := m.lock()
	defer m.mu.Unlock()
	if old, ok := m.sessions.GetIfPresent(id); !ok || !now.Before(old.end) {
		return ErrNoSession
	}
	return m.put(id, entry, now)
}

// put replaces a session in one step, because Get takes no lock.
func (m *MemoryStore) put(id Key, entry Entry, now time.Time) error {
	for _, key := range entry.LogoutKeys {
		if closed := m.marks[markKey{key, true}]; now.Before(closed.end) && entry.Issued.Before(closed.at) {
			m.remove(id)
			return ErrLoggedOut
		}
	}
	old, exists := m.sessions.GetIfPresent(id)
	if !exists && entry.Session.isLogin() { // each note follows from a session or a signed logout
		if m.count >= m.limit() {
			return errFull
		}
		m.count++
	}
	keys := slices.Clip(old.logoutKeys)
	for _, key := range entry.LogoutKeys {
		if m.index[key] == nil {
			m.index[key] = map[Key]struct{}{}
		}
		if _, listed := m.index[key][id]; !listed {
			m.index[key][id], keys = struct{}{}, append(keys, key)
		}
	}
	m.sessions.Set(id, memorySession{entry.Session, keys, now.Add(entry.TTL)})
	return nil
}

// Delete implements [Store].
func (m *MemoryStore) Delete(_ context.Context, id Key) error {
	m.lock()
	defer m.mu.Unlock()
	m.remove(id)
	return nil
}

// Logout implements [Store].
func (m *MemoryStore) Logout(_ context.Context, logoutKey Key, at time.Time, ttl time.Duration) error {
	now := m.lock()
	defer m.mu.Unlock()
	for id := range m.index[logoutKey] {
		m.remove(id)
	}
	key := markKey{logoutKey, true}
	if earlier := m.marks[key]; now.Before(earlier.end) && earlier.at.After(at) {
		at = earlier.at
	}
	m.marks[key] = mark{end: now.Add(ttl), at: at} // even if the store is full
	return nil
}

// UseOnce implements [Store].
func (m *MemoryStore) UseOnce(_ context.Context, key Key, ttl time.Duration) (bool, error) {
	now := m.lock()
	defer m.mu.Unlock()
	if now.Before(m.marks[markKey{key, false}].end) {
		return false, nil
	}
	if m.marksFull() {
		return false, errFull
	}
	m.marks[markKey{key, false}] = mark{end: now.Add(ttl)}
	return true, nil
}

func (m *MemoryStore) init() {
	m.sessions = otter.Must(&otter.Options[Key, memorySession]{Executor: func(task func()) { task() }})
	m.marks, m.index = map[markKey]mark{}, map[Key]map[Key]struct{}{}
}

func (m *MemoryStore) now() time.Time {
	if m.Now == nil {
		return time.Now()
	}
	return m.Now()
}

func (m *MemoryStore) limit() int { return cmp.Or(m.MaxSessions, defaultMaxSessions) }

func (m *MemoryStore) marksFull() bool { return len(m.marks)/marksPerSession >= m.limit() }

// lock begins a write. It drops what has expired, once a minute, or once a
// second if the store is full.
func (m *MemoryStore) lock() time.Time {
	m.setup.Do(m.init)
	m.mu.Lock()
	now := m.now()
	full := m.count >= m.limit() || m.marksFull()
	if since := now.Sub(m.sweptAt).Abs(); since >= time.Minute || full && since >= time.Second {
		m.sweptAt = now
		maps.DeleteFunc(m.marks, func(_ markKey, m mark) bool { return !now.Before(m.end) })
		for id, s := range m.sessions.All() {
			if !now.Before(s.end) {
				m.remove(id)
			}
		}
	}
	return now
}

func (m *MemoryStore) remove(id Key) {
	s, ok := m.sessions.Invalidate(id)
	if !ok {
		return
	}
	if s.session.isLogin() {
		m.count--
	}
	for _, key := range s.logoutKeys {
		if delete(m.index[key], id); len(m.index[key]) == 0 {
			delete(m.index, key)
		}
	}
}
