package stored

import (
	"context"
	"sync/atomic"
	"time"
)

const (
	// ReadTimeout is how long a store may take to read. Any request with a cookie may wait this long.
	ReadTimeout = 2 * time.Second
	// shareFor is how long after a read begins other reads may share its deadline.
	shareFor = 20 * time.Millisecond
)

// ReadDeadlines gives reads their deadlines. Reads that begin at about the same time share one timer,
// because a timer for each would take a twentieth of a busy server's time. The zero value is ready
// for use, and is safe for concurrent use.
type ReadDeadlines struct {
	latest atomic.Pointer[sharedDeadline]
}

type sharedDeadline struct {
	began  time.Time
	ctx    context.Context
	cancel context.CancelFunc // never called, because only the timer knows when the last read is over
}

// Limit returns a context that has ctx's values, and ends within [ReadTimeout], or by ctx's own
// deadline if that is earlier. A client that hangs up during the read need not end it.
func (d *ReadDeadlines) Limit(ctx context.Context) (context.Context, context.CancelFunc) {
	if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) < ReadTimeout || ctx.Err() != nil {
		return context.WithCancel(ctx)
	}
	shared := d.latest.Load()
	if shared == nil || time.Since(shared.began).Abs() > shareFor {
		shared = &sharedDeadline{began: time.Now()}
		shared.ctx, shared.cancel = context.WithDeadline(context.Background(), shared.began.Add(ReadTimeout)) //nolint:gosec // the timer frees it
		d.latest.Store(shared)
	}
	return &readContext{Context: shared.ctx, values: ctx}, func() {}
}

// readContext has a shared deadline, and one request's values.
type readContext struct {
	context.Context
	values context.Context
}

// Value asks the deadline first. That has only the value by which package context finds a parent to
// register with, and without it each derived context would need a goroutine.
func (c *readContext) Value(key any) any {
	if value := c.Context.Value(key); value != nil {
		return value
	}
	return c.values.Value(key)
}

// EndsOnlyByDeadline reports whether ctx is a shared deadline from [ReadDeadlines.Limit], which nothing cancels.
func EndsOnlyByDeadline(ctx context.Context) bool {
	_, ok := ctx.(*readContext)
	return ok
}
