// Package retry retries work during a short outage: first while the request waits, and then in the
// background. Both phases have a time limit.
package retry

import (
	"context"
	"errors"
	"sync"
	"time"
)

const (
	// A request waits until either of these limits is reached.
	attemptsInRequest = 3
	timeInRequest     = 5 * time.Second

	timeInBackground = 5 * time.Minute
	initialBackoff   = 50 * time.Millisecond
	maxBackoff       = 2 * time.Second
	maxJobs          = 1000
)

// Queue runs work, and retries failed work in the background. It is safe for concurrent use.
type Queue struct {
	gaveUp   func(error)
	lifetime context.Context
	cancel   context.CancelFunc

	mu      sync.Mutex
	jobs    map[[32]byte]bool
	running sync.WaitGroup
}

// New returns a Queue that calls gaveUp with the last error of any work that it abandons.
func New(gaveUp func(error)) *Queue {
	q := &Queue{gaveUp: gaveUp, jobs: map[[32]byte]bool{}}
	q.lifetime, q.cancel = context.WithCancel(context.Background())
	return q
}

// Do runs work, and retries it briefly if it fails. Cancelling ctx does not stop it.
//
// If Do returns an error, the retries continue in the background for up to five minutes, so the
// caller must not touch the variables that work sets. Only one background job runs for each key: if
// there is one already, this work is dropped. If the queue is full or closed, Do calls gaveUp
// instead.
func (q *Queue) Do(ctx context.Context, key [32]byte, work func(context.Context) error) error {
	return q.do(ctx, key, attemptsInRequest, work)
}

// Try is like Do, but makes only one attempt before it moves the work to the background.
func (q *Queue) Try(ctx context.Context, key [32]byte, work func(context.Context) error) error {
	return q.do(ctx, key, 1, work)
}

func (q *Queue) do(ctx context.Context, key [32]byte, attempts int, work func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeInRequest)
	defer cancel()
	err := attempt(ctx, attempts, work)
	if err == nil {
		return nil
	}
	queued := q.start(key, work)
	if !queued {
		q.gaveUp(errors.Join(errors.New("the retry queue is full, or the service is closing"), err))
	}
	return err
}

// start retries work in the background. It reports whether a job for key is now running, which may
// be an earlier one.
func (q *Queue) start(key [32]byte, work func(context.Context) error) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.jobs[key] {
		return true
	}
	if len(q.jobs) >= maxJobs || q.lifetime.Err() != nil {
		return false
	}
	q.jobs[key] = true
	q.running.Go(func() {
		ctx, cancel := context.WithTimeout(q.lifetime, timeInBackground)
		defer cancel()
		if err := attempt(ctx, 0, work); err != nil {
			q.gaveUp(err)
		}
		q.mu.Lock()
		defer q.mu.Unlock()
		delete(q.jobs, key)
	})
	return true
}

// attempt calls work with exponential backoff until it succeeds, ctx ends, or it has been called
// limit times. A limit of zero means no limit.
func attempt(ctx context.Context, limit int, work func(context.Context) error) error {
	backoff := initialBackoff
	for count := 1; ; count++ {
		err := work(ctx)
		if err == nil || count == limit {
			return err
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(backoff):
		}
		backoff = min(2*backoff, maxBackoff)
	}
}

// Close cancels the background jobs, and waits for them to return.
func (q *Queue) Close() {
	q.mu.Lock()
	q.cancel()
	q.mu.Unlock()
	q.running.Wait()
}
