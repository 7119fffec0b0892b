package records

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxSize  = 64                     // reads; Redis serves nobody else while it checks their sets
	turnWait = 2 * time.Millisecond   // for the round trip before, which may be far away or held up
	patience = 250 * time.Millisecond // with a batch, after which each of its reads goes alone
	timeout  = 2 * time.Second        // is longer, because a client that gives up closes its connection
)

// BatchReader answers questions of type Q. It is safe for concurrent use.
//
// A batch takes no more reads once it is sent, so no caller gets an answer that is older than its
// call, which could miss a logout. It runs under no caller's context, and if it fails or is late,
// each caller asks again alone. So nobody fails for another's sake.
type BatchReader[Q comparable, A any] struct {
	send func(context.Context, ...Q) ([]A, error)
	turn chan struct{} // is full during a round trip
	late atomic.Int64  // batches that their callers have given up

	mu   sync.Mutex
	next *batch[Q, A] // has yet to be sent
}

type batch[Q comparable, A any] struct {
	questions []Q
	over      <-chan struct{} // is closed when the batch is answered, has failed or is late
	answers   atomic.Pointer[[]A]
}

// NewBatchReader takes the round trip, which answers each question in order, or fails.
func NewBatchReader[Q comparable, A any](send func(context.Context, ...Q) ([]A, error)) *BatchReader[Q, A] {
	return &BatchReader[Q, A]{send: send, turn: make(chan struct{}, 1)}
}

// Ask goes at once and alone, unless a round trip is under way.
func (r *BatchReader[Q, A]) Ask(ctx context.Context, question Q) (answer A, err error) {
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
	default:
		if r.late.Load() > 0 { // or a store that is slow would get each read twice
			break
		}
		shared, i := r.join(question)
		select {
		case <-shared.over:
		case <-ctx.Done():
			return answer, ctx.Err()
		}
		if answers := shared.answers.Load(); answers != nil {
			return (*answers)[i], nil
		}
	}
	answers, err := r.send(ctx, question)
	if err != nil {
		return answer, err
	}
	return answers[0], nil
}

// join returns the next batch, and the question's position in it. Equal questions share a position.
func (r *BatchReader[Q, A]) join(question Q) (*batch[Q, A], int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.next == nil || len(r.next.questions) == maxSize {
		waiting, over := context.WithTimeout(context.Background(), patience)
		next := &batch[Q, A]{questions: make([]Q, 0, maxSize/4), over: waiting.Done()}
		r.next = next
		go func() {
			defer over()
			onTime := context.AfterFunc(waiting, func() { r.late.Add(1) })
			if r.run(next); !onTime() {
				r.late.Add(-1)
			}
		}()
	}
	if i := slices.Index(r.next.questions, question); i >= 0 {
		return r.next, i
	}
	r.next.questions = append(r.next.questions, question)
	return r.next, len(r.next.questions) - 1
}

func (r *BatchReader[Q, A]) run(shared *batch[Q, A]) {
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
	case <-time.After(turnWait):
	}
	r.mu.Lock()
	if r.next == shared {
		r.next = nil
	}
	r.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	if answers, err := r.send(ctx, shared.questions...); err == nil {
		shared.answers.Store(&answers)
	}
}
