package introspect

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/fair"
)

// maxInFlight is how many concurrent introspections one caller may have in one limiter. New tokens
// and accepted tokens have a limiter each.
const maxInFlight = 32

var (
	inFlightLimit = fair.Limit{Alone: maxInFlight, Reserve: maxInFlight}
	waitingLimit  = fair.Limit{Alone: 4096, Reserve: 1024}

	errMisses    = fair.Refusal{Limit: fair.Misses, Reason: "too many new tokens were invalid, and this caller is over its rate limit"}
	errQueueFull = fair.Refusal{Limit: fair.Questions, Reason: "too many introspection requests are queued, and this caller is over its quota"}
)

// peer is the default of Config.Caller. Middleware that sets RemoteAddr often leaves the port out.
func peer(r *http.Request) netip.Addr {
	if withPort, err := netip.ParseAddrPort(r.RemoteAddr); err == nil {
		return withPort.Addr()
	}
	address, _ := netip.ParseAddr(r.RemoteAddr)
	return address
}

// limiter limits each caller's concurrent introspections, and its rate of misses. A miss is a new
// token that was not accepted. Misses are kept in a leaky bucket: each counts against its caller
// until it drains, and maxMisses drain each second, the oldest first.
type limiter struct {
	maxMisses int
	budget    fair.Limit // for misses plus introspections in flight, since each may become a miss
	now       func() time.Time

	mu                        sync.Mutex
	inFlight, missed, waiting fair.Tally[netip.Addr]
	queues                    map[netip.Addr][]chan error // each caller's waiting requests
	misses                    []netip.Addr                // the caller of each miss, the oldest first
	drainedTo                 time.Time                   // the time up to which misses have drained
}

func newLimiter(maxMisses int, now func() time.Time) *limiter {
	size := max(maxMisses, maxInFlight)
	return &limiter{maxMisses: maxMisses, budget: fair.Limit{Alone: size, Reserve: size}, now: now, queues: map[netip.Addr][]chan error{}}
}

// acquire waits until the caller may send an introspection request. If it returns nil, the caller
// must call release.
func (l *limiter) acquire(ctx context.Context, caller netip.Addr) error {
	verdict := make(chan error, 1)
	l.mu.Lock()
	l.drainMisses()
	l.serveQueue(caller)
	if !l.decide(caller, verdict) {
		l.enqueue(caller, verdict)
	}
	l.mu.Unlock()
	select {
	case err := <-verdict:
		return err
	case <-ctx.Done():
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if at := slices.Index(l.queues[caller], verdict); at >= 0 {
		l.dequeue(caller, at)
		// Not wrapped, or the refusal could be logged as a client that has disconnected.
		return fmt.Errorf("waiting in the introspection queue: %s", ctx.Err().Error())
	}
	return <-verdict
}

// release ends an introspection, records whether it was a miss, and wakes the requests that can now
// be decided.
func (l *limiter) release(caller netip.Addr, missed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.drainMisses()
	l.inFlight.Return(caller)
	if missed {
		l.missed.Take(caller)
		l.misses = append(l.misses, caller)
	}
	for waiter := range l.queues { // in a random order, which favours no one
		l.serveQueue(waiter)
	}
}

// decide admits or refuses a request by sending nil or an error to verdict. It sends nothing and
// returns false if the request must wait for an introspection in flight to end.
func (l *limiter) decide(caller netip.Addr, verdict chan<- error) bool {
	ownMissed, allMissed := l.missed.Of(caller)
	ownInFlight, allInFlight := l.inFlight.Of(caller)
	switch {
	case ownMissed >= l.maxMisses || !l.budget.Admits(ownMissed, allMissed):
		verdict <- errMisses
	case inFlightLimit.Admits(ownInFlight, allInFlight) && l.budget.Admits(ownMissed+ownInFlight, allMissed+allInFlight):
		l.inFlight.Take(caller)
		verdict <- nil
	default:
		return false
	}
	return true
}

// serveQueue decides the caller's queued requests in order, until one must go on waiting.
func (l *limiter) serveQueue(caller netip.Addr) {
	for len(l.queues[caller]) > 0 && l.decide(caller, l.queues[caller][0]) {
		l.dequeue(caller, 0)
	}
}

func (l *limiter) enqueue(caller netip.Addr, verdict chan error) {
	if !waitingLimit.Admits(l.waiting.Of(caller)) {
		verdict <- errQueueFull
		return
	}
	l.waiting.Take(caller)
	l.queues[caller] = append(l.queues[caller], verdict)
}

func (l *limiter) dequeue(caller netip.Addr, at int) {
	l.waiting.Return(caller)
	l.queues[caller] = slices.Delete(l.queues[caller], at, at+1)
	if len(l.queues[caller]) == 0 {
		delete(l.queues, caller)
	}
}

// drainMisses removes the misses that have drained since the last call.
func (l *limiter) drainMisses() {
	now := l.now()
	interval := time.Second / time.Duration(l.maxMisses)
	for len(l.misses) > 0 && now.Sub(l.drainedTo) >= interval {
		l.missed.Return(l.misses[0])
		l.misses = l.misses[1:]
		l.drainedTo = l.drainedTo.Add(interval)
	}
	// An empty bucket saves up no credit, and a clock that was set back must not stop the draining.
	if len(l.misses) == 0 || now.Before(l.drainedTo) {
		l.drainedTo = now
	}
}
