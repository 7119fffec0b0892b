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
// The zero value is ready for use. When it is full it refuses new logins, and
// never evicts a session.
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
	marks   map[mark]time.Time       // to its end
	sweptAt time.Time
}

type memorySession struct {
	session    *Session
	logoutKeys []Key
	end        time.Time
}

// mark is a key that has been used once, or a logout key that is closed.
type mark struct {
	key    Key
	closed bool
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
func (m *MemoryStore) Put(_ context.Context, id Key, session *Session, logoutKeys []Key, ttl time.Duration) error {
	now := m.lock()
	defer m.mu.Unlock()
	for _, key := range logoutKeys {
		if now.Before(m.marks[mark{key, true}]) {
			return ErrLoggedOut
		}
	}
	m.remove(id)
	if m.count >= m.limit() {
		return errFull
	}
	m.sessions.Set(id, memorySession{session, slices.Clone(logoutKeys), now.Add(ttl)})
	m.count++
	for _, key := range logoutKeys {
		if m.index[key] == nil {
			m.index[key] = map[Key]struct{}{}
		}
		m.index[key][id] = struct{}{}
	}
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
func (m *MemoryStore) Logout(_ context.Context, logoutKey Key, ttl time.Duration) error {
	now := m.lock()
	defer m.mu.Unlock()
	for id := range m.index[logoutKey] {
		m.remove(id)
	}
	return m.mark(mark{logoutKey, true}, now.Add(ttl))
}

// UseOnce implements [Store].
func (m *MemoryStore) UseOnce(_ context.Context, key Key, ttl time.Duration) (bool, error) {
	now := m.lock()
	defer m.mu.Unlock()
	if now.Before(m.marks[mark{key, false}]) {
		return false, nil
	}
	err := m.mark(mark{key, false}, now.Add(ttl))
	return err == nil, err
}

func (m *MemoryStore) init() {
	m.sessions = otter.Must(&otter.Options[Key, memorySession]{Executor: func(task func()) { task() }})
	m.marks, m.index = map[mark]time.Time{}, map[Key]map[Key]struct{}{}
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
		maps.DeleteFunc(m.marks, func(_ mark, end time.Time) bool { return !now.Before(end) })
		for id, s := range m.sessions.All() {
			if !now.Before(s.end) {
				m.remove(id)
			}
		}
	}
	return now
}

func (m *MemoryStore) mark(key mark, end time.Time) error {
	if m.marksFull() {
		return errFull
	}
	m.marks[key] = end
	return nil
}

func (m *MemoryStore) remove(id Key) {
	s, ok := m.sessions.Invalidate(id)
	if !ok {
		return
	}
	m.count--
	for _, key := range s.logoutKeys {
		if delete(m.index[key], id); len(m.index[key]) == 0 {
			delete(m.index, key)
		}
	}
}
