// Package retry retries work during a short outage: first while the request waits, and then in the
// background. Both phases have a time limit.
package retry

import (
	"context"
	"errors"
	"fmt"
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

	maxJobs    = 10_000 // that wait in the background
	maxWorkers = 64     // attempts at once, so that the retries do not flood what is coming back up
)

// Queue runs work, and retries failed work in the background. It is safe for concurrent use.
type Queue struct {
	gaveUp   func(error)
	lifetime context.Context
	cancel   context.CancelFunc

	mu      sync.Mutex
	keys    map[[32]byte]bool // of the jobs that wait or run
	waiting []*job            // oldest attempt first
	workers int
	running sync.WaitGroup
}

// job is work that has failed. It has no goroutine while it waits, so it takes little memory.
type job struct {
	key      [32]byte
	work     func(context.Context) error
	err      error     // of the last attempt
	due      time.Time // of the next attempt
	backoff  time.Duration
	deadline time.Time
}

// New returns a Queue that calls gaveUp with the last error of any work that it abandons.
func New(gaveUp func(error)) *Queue {
	q := &Queue{gaveUp: gaveUp, keys: map[[32]byte]bool{}}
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
	now := time.Now()
	if refusal := q.add(&job{key: key, work: work, err: err, due: now, backoff: initialBackoff, deadline: now.Add(timeInBackground)}); refusal != nil {
		q.gaveUp(errors.Join(refusal, err))
	}
	return err
}

// add queues a job, unless one with its key is there already. It returns why the job cannot wait.
func (q *Queue) add(j *job) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.keys[j.key]:
		return nil
	case q.lifetime.Err() != nil:
		return errors.New("the service is closing")
	case len(q.keys) >= maxJobs:
		return fmt.Errorf("the retry queue is full, with %d waiting", maxJobs)
	}
	q.keys[j.key] = true
	q.waiting = append(q.waiting, j)
	if q.workers < maxWorkers {
		q.workers++
		q.running.Go(q.runJobs)
	}
	return nil
}

// runJobs is a worker. It returns when no job is waiting.
func (q *Queue) runJobs() {
	for j := q.take(); j != nil; j = q.take() {
		isOver := q.retry(j)
		q.mu.Lock()
		if isOver {
			delete(q.keys, j.key)
		} else {
			q.waiting = append(q.waiting, j)
		}
		q.mu.Unlock()
	}
}

// take returns the job that has waited longest. If there is none, it returns nil, and the worker must end.
func (q *Queue) take() *job {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 {
		q.workers--
		return nil
	}
	j := q.waiting[0]
	q.waiting[0] = nil // so that a finished job is freed
	q.waiting = q.waiting[1:]
	return j
}

// retry makes the job's next attempt when it is due. It reports whether the job has succeeded or has been given up.
func (q *Queue) retry(j *job) (isOver bool) {
	ctx, cancel := context.WithDeadline(q.lifetime, j.deadline)
	defer cancel()
	if !sleep(ctx, time.Until(j.due)) {
		q.gaveUp(j.err)
		return true
	}
	j.err = j.work(ctx)
	j.due = time.Now().Add(j.backoff)
	j.backoff = min(2*j.backoff, maxBackoff)
	return j.err == nil
}

// attempt calls work with exponential backoff until it succeeds, ctx ends, or it has been called
// limit times.
func attempt(ctx context.Context, limit int, work func(context.Context) error) error {
	backoff := initialBackoff
	for count := 1; ; count++ {
		err := work(ctx)
		if err == nil || count == limit || !sleep(ctx, backoff) {
			return err
		}
		backoff = min(2*backoff, maxBackoff)
	}
}

// sleep waits for d, and returns false if ctx ends first. It starts no timer if there is nothing to
// wait for, because such a timer can crash the race detector in tests (https://go.dev/issue/78156).
func sleep(ctx context.Context, d time.Duration) bool {
	if d > 0 {
		select {
		case <-ctx.Done():
		case <-time.After(d):
		}
	}
	return ctx.Err() == nil
}

// Close cancels the background jobs, and waits for them to return.
func (q *Queue) Close() {
	q.mu.Lock()
	q.cancel()
	q.mu.Unlock()
	q.running.Wait()
}
