package redisstore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	timeout        = 2 * time.Second
	replicaTimeout = timeout / 2
)

var errNotReplicated = errors.New("too few replicas have confirmed the write")

// bounded gives work its time limit. The client reports a caller who has left as
// whatever happened next, often a timeout, which would pass for an outage.
func bounded(ctx context.Context, work func(context.Context) error) error {
	limited := ctx
	if deadline, ok := ctx.Deadline(); !ok || time.Until(deadline) > timeout { // websso has set one for a read
		var cancel context.CancelFunc
		limited, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	err := work(limited)
	if err != nil && errors.Is(ctx.Err(), context.Canceled) {
		return ctx.Err()
	}
	return err
}

// run runs a script that writes.
func (s *Store) run(ctx context.Context, script *redis.Script, keys []string, args ...any) (cmd *redis.Cmd) {
	if s.replicas == 0 {
		return script.Run(ctx, s.client, keys, args...)
	}
	if err := s.write(ctx, func(pipe redis.Pipeliner) { cmd = script.Eval(ctx, pipe, keys, args...) }); err != nil {
		cmd.SetErr(err)
	}
	return cmd
}

// write sends what queue adds, and waits for the replicas. WAIT covers only the
// writes of its own connection, hence the pipeline. A repeated command may change
// nothing, hence one more write that always does.
func (s *Store) write(ctx context.Context, queue func(redis.Pipeliner)) error {
	pipe := s.client.Pipeline()
	queue(pipe)
	if s.replicas == 0 {
		_, err := pipe.Exec(ctx)
		return err
	}
	setEvenIfFull.Eval(ctx, pipe, []string{s.onceKey("replicated")}, 1, millis(timeout))
	wait := redis.NewIntCmd(ctx, "wait", s.replicas, millis(replicaTimeout))
	_ = pipe.Process(ctx, wait) // only queues
	if _, err := pipe.Exec(ctx); err != nil {
		return err
	}
	if wait.Val() < int64(s.replicas) {
		return fmt.Errorf("%w: %d of %d", errNotReplicated, wait.Val(), s.replicas)
	}
	return nil
}
