// Package retry sees work through a short outage: first while the request
// waits, and then in the background, both for a bounded time.
package retry

import (
	"context"
	"errors"
	"sync"
	"time"
)

const (
	// The request waits for this many attempts, or for this long.
	attemptsInRequest = 3
	timeInRequest     = 5 * time.Second

	timeInBackground = 5 * time.Minute
	firstPause       = 50 * time.Millisecond
	longestPause     = 2 * time.Second
	maxJobs          = 1000
)

// Queue runs the work. It is safe for concurrent use.
type Queue struct {
	gaveUp   func(error)
	lifetime context.Context
	cancel   context.CancelFunc

	mu      sync.Mutex
	jobs    map[[32]byte]bool
	running sync.WaitGroup
}

// New returns a Queue that tells gaveUp of the work that it could not finish.
func New(gaveUp func(error)) *Queue {
	q := &Queue{gaveUp: gaveUp, jobs: map[[32]byte]bool{}}
	q.lifetime, q.cancel = context.WithCancel(context.Background())
	return q
}

// Do runs work until it succeeds, even if ctx is cancelled. If Do returns an
// error, work goes on in the background, once for each key, and the caller must
// not touch what it writes.
func (q *Queue) Do(ctx context.Context, key [32]byte, work func(context.Context) error) error {
	return q.do(ctx, key, attemptsInRequest, work)
}

// Try is Do for work that a request should wait for only once.
func (q *Queue) Try(ctx context.Context, key [32]byte, work func(context.Context) error) error {
	return q.do(ctx, key, 1, work)
}

func (q *Queue) do(ctx context.Context, key [32]byte, attempts int, work func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeInRequest)
	defer cancel()
	err := attempt(ctx, attempts, work)
	if err != nil && !q.start(key, work) {
		q.gaveUp(errors.Join(errors.New("too many are waiting, or the service is closing"), err))
	}
	return err
}

func (q *Queue) start(key [32]byte, work func(context.Context) error) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.jobs[key] || len(q.jobs) >= maxJobs || q.lifetime.Err() != nil {
		return q.jobs[key]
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

// attempt tries until ctx ends, and at most limit times unless that is zero.
func attempt(ctx context.Context, limit int, work func(context.Context) error) error {
	for count, pause := 1, firstPause; ; count, pause = count+1, min(2*pause, longestPause) {
		err := work(ctx)
		if err == nil || count == limit {
			return err
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(pause):
		}
	}
}

// Close ends the work in the background, and waits for it.
func (q *Queue) Close() {
	q.mu.Lock()
	q.cancel()
	q.mu.Unlock()
	q.running.Wait()
}
