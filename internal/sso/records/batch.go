package records

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxBatchSize limits the reads in a batch, because a long pipeline delays Redis's other clients.
	maxBatchSize = 64
	// maxQueueWait is how long a batch waits for the round trip in flight, which may be slow or
	// stuck. After that, the batch is sent anyway.
	maxQueueWait = 2 * time.Millisecond
	// maxBatchWait is how long callers wait for their batch. After that, each sends its own read.
	maxBatchWait = 250 * time.Millisecond
	// batchTimeout is the deadline of a batch's round trip. It is longer than maxBatchWait, because
	// a client closes its connection when a deadline passes.
	batchTimeout = 2 * time.Second
)

// BatchReader combines concurrent reads into one round trip to a store. Q is the type of a query,
// and A of its result. It is safe for concurrent use.
//
// A batch takes no more reads once it is sent, so no caller gets a result that was read before its
// call began, which could miss a logout. A batch runs under no caller's context, and if it fails or
// is late, each caller repeats its own read. So one caller's cancellation or error never fails
// another caller.
type BatchReader[Q comparable, A any] struct {
	send     func(context.Context, ...Q) ([]A, error)
	inFlight chan struct{} // a semaphore of one; while it is held, new reads join a batch
	late     atomic.Int64  // counts the batches that are still running after maxBatchWait

	mu   sync.Mutex
	next *batch[Q, A] // the batch that new reads join; nil if there is none
}

type batch[Q comparable, A any] struct {
	queries []Q
	done    <-chan struct{} // closed when the batch has succeeded, has failed or is late
	results atomic.Pointer[[]A]
}

// NewBatchReader returns a BatchReader that calls send for each round trip. send must return one
// result for each query, in the same order, or an error.
func NewBatchReader[Q comparable, A any](send func(context.Context, ...Q) ([]A, error)) *BatchReader[Q, A] {
	return &BatchReader[Q, A]{send: send, inFlight: make(chan struct{}, 1)}
}

// Ask returns the result of query. If no round trip is in flight, it sends the query at once, by
// itself. Otherwise the query joins the next batch, unless an earlier batch is late.
func (r *BatchReader[Q, A]) Ask(ctx context.Context, query Q) (result A, err error) {
	select {
	case r.inFlight <- struct{}{}:
		defer func() { <-r.inFlight }()
	default:
		// Do not batch while a batch is late. A slow store would get each read twice: in the
		// batch, and again when its caller stops waiting.
		if r.late.Load() > 0 {
			break
		}
		shared, i := r.join(query)
		select {
		case <-shared.done:
		case <-ctx.Done():
			return result, ctx.Err()
		}
		if results := shared.results.Load(); results != nil {
			return (*results)[i], nil
		}
	}
	results, err := r.send(ctx, query)
	if err != nil {
		return result, err
	}
	return results[0], nil
}

// join returns the next batch, and the query's position in it. Equal queries share a position.
func (r *BatchReader[Q, A]) join(query Q) (*batch[Q, A], int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.next == nil || len(r.next.queries) == maxBatchSize {
		waiting, finish := context.WithTimeout(context.Background(), maxBatchWait)
		next := &batch[Q, A]{queries: make([]Q, 0, maxBatchSize/4), done: waiting.Done()}
		r.next = next
		go func() {
			defer finish()
			stop := context.AfterFunc(waiting, func() { r.late.Add(1) })
			r.run(next)
			wasLate := !stop()
			if wasLate {
				r.late.Add(-1)
			}
		}()
	}
	if i := slices.Index(r.next.queries, query); i >= 0 {
		return r.next, i
	}
	r.next.queries = append(r.next.queries, query)
	return r.next, len(r.next.queries) - 1
}

// run waits briefly for the round trip in flight, stops new reads from joining the batch, and sends
// it. On an error it stores no results, so each caller repeats its own read.
func (r *BatchReader[Q, A]) run(shared *batch[Q, A]) {
	select {
	case r.inFlight <- struct{}{}:
		defer func() { <-r.inFlight }()
	case <-time.After(maxQueueWait):
	}
	runtime.Gosched() // lets requests that are ready to run join, so that a busy server makes fewer round trips
	r.mu.Lock()
	if r.next == shared {
		r.next = nil
	}
	r.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), batchTimeout)
	defer cancel()
	results, err := r.send(ctx, shared.queries...)
	if err == nil {
		shared.results.Store(&results)
	}
}
