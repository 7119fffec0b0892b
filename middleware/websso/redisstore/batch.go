package redisstore

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	maxBatch = 64                     // reads; Redis serves nobody else while it checks their sets
	turnWait = 2 * time.Millisecond   // for the round trip before, which may be far away or held up
	patience = 250 * time.Millisecond // with a batch, after which each of its reads goes alone
)

// batcher lets the reads that arrive during one round trip share the next.
//
// A batch takes no more reads once it is sent, so no caller gets an answer that is older than its
// call, which could miss a logout. It runs under no caller's context, and if it fails or is late,
// each caller asks again alone. So nobody fails for another's sake.
type batcher struct {
	send func(context.Context, ...place) []answer
	turn chan struct{} // is full during a round trip

	mu   sync.Mutex
	next *batch // has yet to be sent
}

type batch struct {
	places  []place
	over    <-chan struct{} // is closed when the batch is answered or late
	answers atomic.Pointer[[]answer]
}

func (b *batcher) ask(ctx context.Context, p place) answer {
	select {
	case b.turn <- struct{}{}:
		defer func() { <-b.turn }()
	default:
		shared, i := b.join(p)
		select {
		case <-shared.over:
		case <-ctx.Done():
			return answer{err: ctx.Err()}
		}
		if all := shared.answers.Load(); all != nil {
			if a := (*all)[i]; a.err == nil || errors.Is(a.err, redis.Nil) {
				return a
			}
		}
	}
	return b.send(ctx, p)[0]
}

// join returns the next batch, and the position of p in it. The requests of one page share a position.
func (b *batcher) join(p place) (*batch, int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next == nil || len(b.next.places) == maxBatch {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		next := &batch{places: make([]place, 0, maxBatch/4), over: ctx.Done()}
		b.next = next
		go func() { defer cancel(); b.run(ctx, next) }()
	}
	if i := slices.IndexFunc(b.next.places, p.equal); i >= 0 {
		return b.next, i
	}
	b.next.places = append(b.next.places, p)
	return b.next, len(b.next.places) - 1
}

func (b *batcher) run(ctx context.Context, shared *batch) {
	select {
	case b.turn <- struct{}{}:
		defer func() { <-b.turn }()
	case <-time.After(turnWait):
	}
	b.mu.Lock()
	if b.next == shared {
		b.next = nil
	}
	b.mu.Unlock()
	shared.answers.Store(new(b.send(ctx, shared.places...)))
}
