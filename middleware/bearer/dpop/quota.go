package dpop

import (
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/fair"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
)

// maxClients bounds the table of counts. Once it is full, further clients are not limited until the
// next minute.
const maxClients = 100_000

var errQuota = fair.Refusal{Limit: fair.Proofs, Reason: "this client is over its rate limit, MaxPerMinute"}

// quota counts each client's proofs in fixed windows of a minute. It keeps one client from filling
// a store whose free capacity we cannot see.
type quota struct {
	mu     sync.Mutex
	minute time.Time
	used   map[accesstoken.Holder]int
}

func (q *quota) take(holder accesstoken.Holder, limit int, now time.Time) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.used == nil || now.Sub(q.minute).Abs() >= time.Minute {
		q.minute = now
		q.used = map[accesstoken.Holder]int{}
	}
	switch used := q.used[holder]; {
	case used >= limit:
		return errQuota
	case used > 0 || len(q.used) < maxClients:
		q.used[holder]++
	}
	return nil
}
