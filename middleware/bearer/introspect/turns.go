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

// maxInFlight is for one caller's new tokens, and it may have as many again for known ones.
const maxInFlight = 32

var (
	openLimit    = fair.Limit{Alone: maxInFlight, Reserve: maxInFlight}
	waitingLimit = fair.Limit{Alone: 4096, Reserve: 1024}

	errMisses    = fair.Refusal{Limit: fair.Misses, Reason: "too many new tokens were of no use, and this caller has had its share"}
	errQuestions = fair.Refusal{Limit: fair.Questions, Reason: "too many questions are waiting, and this caller has had its share"}
)

// peer is the default of Config.Caller. Middleware that sets RemoteAddr often leaves the port out.
func peer(r *http.Request) netip.Addr {
	if withPort, err := netip.ParseAddrPort(r.RemoteAddr); err == nil {
		return withPort.Addr()
	}
	address, _ := netip.ParseAddr(r.RemoteAddr)
	return address
}

// turns decides whose question goes to the issuer. A miss is held against its caller until
// it is forgiven, and maxMisses are forgiven each second, the oldest first.
type turns struct {
	maxMisses int
	budget    fair.Limit // for misses, and for open questions, since each may become one
	now       func() time.Time

	mu                    sync.Mutex
	open, missed, waiting fair.Tally[netip.Addr]
	queues                map[netip.Addr][]chan error // of those who wait
	misses                []netip.Addr                // the oldest first
	forgiven              time.Time                   // up to when that is done
}

func newTurns(maxMisses int, now func() time.Time) *turns {
	size := max(maxMisses, maxInFlight)
	return &turns{maxMisses: maxMisses, budget: fair.Limit{Alone: size, Reserve: size}, now: now, queues: map[netip.Addr][]chan error{}}
}

// begin waits for a turn, which the caller must end.
func (t *turns) begin(ctx context.Context, caller netip.Addr) error {
	verdict := make(chan error, 1)
	t.mu.Lock()
	t.forgive()
	t.serve(caller)
	if !t.decide(caller, verdict) {
		t.enqueue(caller, verdict)
	}
	t.mu.Unlock()
	select {
	case err := <-verdict:
		return err
	case <-ctx.Done():
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if at := slices.Index(t.queues[caller], verdict); at >= 0 {
		t.dequeue(caller, at)
		return fmt.Errorf("waiting for a turn: %s", ctx.Err().Error()) // not wrapped, since no client has hung up
	}
	return <-verdict
}

func (t *turns) end(caller netip.Addr, missed bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.forgive()
	if t.open.Return(caller); missed {
		t.missed.Take(caller)
		t.misses = append(t.misses, caller)
	}
	for waiter := range t.queues { // in a random order, which favours no one
		t.serve(waiter)
	}
}

// decide sends a verdict, unless the caller must wait for an open question to end.
func (t *turns) decide(caller netip.Addr, verdict chan<- error) bool {
	ownMissed, allMissed := t.missed.Of(caller)
	ownOpen, allOpen := t.open.Of(caller)
	switch {
	case ownMissed >= t.maxMisses || !t.budget.Admits(ownMissed, allMissed):
		verdict <- errMisses
	case openLimit.Admits(ownOpen, allOpen) && t.budget.Admits(ownMissed+ownOpen, allMissed+allOpen):
		t.open.Take(caller)
		verdict <- nil
	default:
		return false
	}
	return true
}

func (t *turns) serve(caller netip.Addr) {
	for len(t.queues[caller]) > 0 && t.decide(caller, t.queues[caller][0]) {
		t.dequeue(caller, 0)
	}
}

func (t *turns) enqueue(caller netip.Addr, verdict chan error) {
	if !waitingLimit.Admits(t.waiting.Of(caller)) {
		verdict <- errQuestions
		return
	}
	t.waiting.Take(caller)
	t.queues[caller] = append(t.queues[caller], verdict)
}

func (t *turns) dequeue(caller netip.Addr, at int) {
	t.waiting.Return(caller)
	if t.queues[caller] = slices.Delete(t.queues[caller], at, at+1); len(t.queues[caller]) == 0 {
		delete(t.queues, caller)
	}
}

func (t *turns) forgive() {
	now, each := t.now(), time.Second/time.Duration(t.maxMisses)
	for len(t.misses) > 0 && now.Sub(t.forgiven) >= each {
		t.missed.Return(t.misses[0])
		t.misses, t.forgiven = t.misses[1:], t.forgiven.Add(each)
	}
	if len(t.misses) == 0 || now.Before(t.forgiven) { // or the clock was set back
		t.forgiven = now
	}
}
