package introspect

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/sync/singleflight"

	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/common/login"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
	"github.com/upvsauth/upvsauth/middleware"
)

const (
	cacheBytes    = 64 << 20
	maxMissesKept = 10_000
	maxInFlight   = 32 // for new tokens, and as many again for known ones
)

// memory keeps what strangers can cause apart from the tokens that have passed, so that
// made-up tokens can neither evict those nor hold them up.
type memory struct {
	passed, missed     *otter.Cache[accesstoken.Digest, *facts] // passed keeps stale facts too
	newSlots, oldSlots chan struct{}
	flights            singleflight.Group

	mu              sync.Mutex
	perSecond, left float64 // misses
	refilled        time.Time
}

func newMemory(maxMisses int) *memory {
	inline := func(task func()) { task() }
	return &memory{
		passed: otter.Must(&otter.Options[accesstoken.Digest, *facts]{
			MaximumWeight: cacheBytes, Weigher: func(_ accesstoken.Digest, f *facts) uint32 { return f.weight }, Executor: inline,
		}),
		missed:   otter.Must(&otter.Options[accesstoken.Digest, *facts]{MaximumSize: maxMissesKept, Executor: inline}),
		newSlots: make(chan struct{}, maxInFlight), oldSlots: make(chan struct{}, maxInFlight), perSecond: float64(maxMisses),
	}
}

// fresh returns facts that may be used now, or nil.
func (m *memory) fresh(id accesstoken.Digest, now time.Time) *facts {
	entry, ok := m.passed.GetEntryQuietly(id) // each renewal tells the cache that it is in use
	if !ok {
		entry, ok = m.missed.GetEntryQuietly(id)
	}
	if ok && now.Before(entry.Value.until) && !now.Before(entry.Value.asked.Add(-time.Second)) {
		return entry.Value
	}
	return nil
}

// spend takes misses from the budget, and reports whether any is left.
func (m *memory) spend(misses float64, now time.Time) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if passed := now.Sub(m.refilled); passed > 0 || passed < -time.Minute { // or the clock was set back
		m.left, m.refilled = min(m.left+passed.Abs().Seconds()*m.perSecond, m.perSecond), now
	}
	m.left -= misses
	return m.left >= 1
}

// lookUp asks once for all concurrent requests. The question runs on its own, so that a
// client who hangs up harms no one else.
func (a *Authenticator) lookUp(ctx context.Context, id accesstoken.Digest, token string) (*facts, error) {
	var err error
	select {
	case result := <-a.memory.flights.DoChan(string(id[:]), func() (any, error) { return a.learn(id, token) }):
		if known, _ := result.Val.(*facts); known != nil {
			return known, nil
		}
		err = result.Err
	case <-ctx.Done():
		err = ctx.Err()
	}
	return nil, &middleware.Refusal{Code: middleware.CodeUnavailable, Cause: fmt.Errorf("the introspection at %s: %w", a.config.Issuer, err)}
}

func (a *Authenticator) learn(id accesstoken.Digest, token string) (*facts, error) {
	m := a.memory
	if known := m.fresh(id, a.config.Now()); known != nil { // an earlier question has just ended
		return known, nil
	}
	ctx, cancel := context.WithTimeout(a.endpoint.lifetime, fetch.Timeout)
	defer cancel()
	slots := m.newSlots
	old, passedBefore := m.passed.GetIfPresent(id)
	if passedBefore = passedBefore && old.check(a.config.Now()) == nil; passedBefore {
		slots = m.oldSlots
	}
	select {
	case slots <- struct{}{}:
		defer func() { <-slots }()
	case <-ctx.Done():
		return nil, fmt.Errorf("waiting for a turn: %s", ctx.Err().Error())
	}
	asked := a.config.Now()
	if !passedBefore && !m.spend(0, asked) {
		return nil, fmt.Errorf("too many new tokens were of no use, and %w", login.ErrRationed)
	}
	reply, err := a.endpoint.ask(ctx, token, asked)
	if err != nil {
		if !passedBefore {
			m.spend(1, asked)
		}
		return nil, err
	}
	known := a.read(reply, asked)
	if known.fault == nil {
		m.passed.Set(id, known)
		return known, nil
	}
	m.spend(1, asked)
	m.missed.Set(id, known)
	m.passed.Invalidate(id)
	return known, nil
}
