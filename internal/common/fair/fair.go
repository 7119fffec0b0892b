// Package fair shares out something scarce, so that those who use most of it are refused first.
//
// What a caller has taken cannot be taken back, so a reserve lies beyond each limit. The
// less room is left, the less one caller may hold. A lone caller thus gets the whole limit
// and none of the reserve, and only a caller who holds nothing gets the last place.
package fair

import (
	"net/netip"

	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// Limit is how much one caller can hold, and how much more all of them can together.
type Limit struct{ Alone, Reserve int }

// Admits reports whether a caller who holds own, out of a total in use, may take one more.
func (l Limit) Admits(own, total int) bool {
	// These are floats, because a user may give the largest int for no limit.
	alone, reserve := float64(l.Alone), float64(l.Reserve)
	return own < l.Alone && float64(own)*reserve < alone*(alone+reserve-float64(total))
}

// Tally counts what each caller holds. It lists only those who hold something, so a [Limit]
// bounds it too. The zero value is ready for use, under a lock of the user's.
type Tally[Caller comparable] struct {
	held  map[Caller]int
	total int
}

// Of returns what the caller holds, and what all do.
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
	if t.held[caller]--; t.held[caller] == 0 {
		delete(t.held, caller)
	}
	if t.total--; t.total == 0 {
		t.held = nil // a map never shrinks
	}
}

// Network returns the caller that an address counts as. One IPv6 host has a whole /64.
func Network(address netip.Addr) netip.Addr {
	if address = address.Unmap(); address.Is6() {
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

// Refusal is the error for a caller who has had its share.
type Refusal struct{ Limit, Reason string }

func (r Refusal) Error() string { return r.Reason }

// Is keeps a flood from being reported as an outage.
func (Refusal) Is(target error) bool { return target == glue.ErrRateLimited }
