package introspect

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/sync/singleflight"

	"github.com/upvsauth/upvsauth/internal/common/fair"
	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
	"github.com/upvsauth/upvsauth/middleware"
)

const (
	cacheBytes    = 64 << 20
	maxMissesKept = 10_000
	leastWeight   = 1024
)

// memory keeps what strangers can cause apart from the tokens that have passed, so that
// made-up tokens can neither evict those nor hold them up. A token that has passed stays
// among them when it ends or is revoked, because its client may go on sending it.
type memory struct {
	passed, missed     *otter.Cache[accesstoken.Digest, *facts] // passed keeps stale facts too
	newTurns, oldTurns *turns
	flights            singleflight.Group
}

func newMemory(maxMisses int, now func() time.Time) *memory {
	inline := func(task func()) { task() }
	return &memory{
		passed: otter.Must(&otter.Options[accesstoken.Digest, *facts]{
			MaximumWeight: cacheBytes, Weigher: func(_ accesstoken.Digest, f *facts) uint32 { return max(f.weight, leastWeight) }, Executor: inline,
		}),
		missed:   otter.Must(&otter.Options[accesstoken.Digest, *facts]{MaximumSize: maxMissesKept, Executor: inline}),
		newTurns: newTurns(maxMisses, now), oldTurns: newTurns(maxMisses, now),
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

// lookUp asks once for all concurrent requests. The question runs on its own, so that a
// client who hangs up harms no one else.
func (a *Authenticator) lookUp(r *http.Request, id accesstoken.Digest, token string) (*facts, error) {
	ctx, caller := r.Context(), fair.Network(a.config.Caller(r))
	var err error
	select {
	case result := <-a.memory.flights.DoChan(string(id[:]), func() (any, error) { return a.learn(caller, id, token) }):
		if known, _ := result.Val.(*facts); known != nil {
			return known, nil
		}
		err = result.Err
	case <-ctx.Done():
		err = ctx.Err()
	}
	return nil, &middleware.Refusal{Code: middleware.CodeUnavailable, Cause: fmt.Errorf("the introspection at %s: %w", a.config.Issuer, err)}
}

func (a *Authenticator) learn(caller netip.Addr, id accesstoken.Digest, token string) (*facts, error) {
	m := a.memory
	if known := m.fresh(id, a.config.Now()); known != nil { // an earlier question has just ended
		return known, nil
	}
	ctx, cancel := context.WithTimeout(a.endpoint.lifetime, fetch.Timeout)
	defer cancel()
	turns := m.newTurns
	_, passedBefore := m.passed.GetIfPresent(id)
	if passedBefore {
		turns = m.oldTurns
	}
	if err := turns.begin(ctx, caller); err != nil {
		return nil, err
	}
	missed := !passedBefore
	defer func() { turns.end(caller, missed) }()
	asked := a.config.Now()
	reply, err := a.endpoint.ask(ctx, token, asked)
	if err != nil {
		return nil, err
	}
	known := a.read(token, reply, asked)
	if missed = missed && known.fault != nil; missed {
		m.missed.Set(id, known)
	} else {
		m.passed.Set(id, known)
	}
	return known, nil
}
