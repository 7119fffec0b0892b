package dpop

import (
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/fair"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
)

// maxClients bounds the table. A client that comes later in the minute goes uncounted until the next.
const maxClients = 100_000

var errQuota = fair.Refusal{Limit: fair.Proofs, Reason: "this client has had its share of MaxPerMinute"}

// quota keeps one client from filling a store whose room we cannot see.
type quota struct {
	mu     sync.Mutex
	minute time.Time
	used   map[accesstoken.Holder]int
}

func (q *quota) take(holder accesstoken.Holder, most int, now time.Time) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.used == nil || now.Sub(q.minute).Abs() >= time.Minute {
		q.minute, q.used = now, map[accesstoken.Holder]int{}
	}
	switch used := q.used[holder]; {
	case used >= most:
		return errQuota
	case used > 0 || len(q.used) < maxClients:
		q.used[holder]++
	}
	return nil
}
