// Package fair divides a limited resource among callers, so that the heaviest users are refused
// first.
//
// What a caller holds cannot be taken back, so each limit has a reserve beyond it for other
// callers. The less capacity is free, the less one caller may hold. A single caller thus gets the
// whole limit and none of the reserve, and the last unit goes only to a caller who holds nothing.
package fair

import (
	"net/netip"

	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// Limit is a quota. One caller can hold at most Alone, and all callers together Alone + Reserve.
type Limit struct{ Alone, Reserve int }

// Admits reports whether a caller who holds own, out of a total in use, may take one more.
func (l Limit) Admits(own, total int) bool {
	// Floats avoid overflow, because a user may give the largest int to mean no limit.
	alone, reserve := float64(l.Alone), float64(l.Reserve)
	return own < l.Alone && float64(own)*reserve < alone*(alone+reserve-float64(total))
}

// Tally counts what each caller holds. It stores only the callers who hold something, so a [Limit]
// bounds its size too. The zero value is ready for use. It is not safe for concurrent use.
type Tally[Caller comparable] struct {
	held  map[Caller]int
	total int
}

// Of returns what the caller holds, and what all callers hold together.
func (t *Tally[Caller]) Of(caller Caller) (own, total int) { return t.held[caller], t.total }

// Take counts one more for the caller.
func (t *Tally[Caller]) Take(caller Caller) {
	if t.held == nil {
		t.held = map[Caller]int{}
	}
	t.held[caller]++
	t.total++
}

// Return undoes one Take.
func (t *Tally[Caller]) Return(caller Caller) {
	t.held[caller]--
	if t.held[caller] == 0 {
		delete(t.held, caller)
	}
	t.total--
	if t.total == 0 {
		t.held = nil // a Go map never shrinks, so free it when it is empty
	}
}

// Network returns the address under which a caller is counted: an IPv4 address itself, or the /64
// of an IPv6 address, because one host can use a whole /64.
func Network(address netip.Addr) netip.Addr {
	address = address.Unmap()
	if address.Is6() {
		return netip.PrefixFrom(address, 64).Masked().Addr()
	}
	return address
}

// The names of the limits, which are labels of the gateway's metric.
const (
	Misses    = "introspection_misses"
	Questions = "introspection_questions"
	Proofs    = "dpop_proofs"
)

// Refusal is the error for a caller who is over a quota or a rate limit.
type Refusal struct{ Limit, Reason string }

func (r Refusal) Error() string { return r.Reason }

// Is matches [glue.ErrRateLimited], so that a flood is not logged as an outage.
func (Refusal) Is(target error) bool { return target == glue.ErrRateLimited }
