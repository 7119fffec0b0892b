package redisstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/common/rediscluster"
)

const (
	timeout        = 2 * time.Second
	replicaTimeout = timeout / 2
)

var errNotReplicated = errors.New("too few replicas have confirmed the write")

// bounded gives work its time limit. The client reports a caller who has left as
// whatever happened next, often a timeout, which would pass for an outage.
func (s *Store) bounded(ctx context.Context, work func(context.Context) error) error {
	limited := ctx
	if deadline, ok := ctx.Deadline(); !ok || time.Until(deadline) > timeout { // websso has set one for a read
		var cancel context.CancelFunc
		limited, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	err := work(limited)
	if err == nil {
		return nil
	}
	rediscluster.Failed(s.client, err)
	if errors.Is(ctx.Err(), context.Canceled) {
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

// evaluator is a script's Eval or EvalSha.
type evaluator func(*redis.Script, context.Context, redis.Scripter, []string, ...any) *redis.Cmd

// sendScripts is a script's Run for a pipeline. It returns the commands, and the first error that
// says more than that a key is missing.
func (s *Store) sendScripts(ctx context.Context, queue func(redis.Pipeliner, evaluator)) (cmds []redis.Cmder, err error) {
	for _, eval := range []evaluator{(*redis.Script).EvalSha, (*redis.Script).Eval} {
		pipe := s.client.Pipeline()
		queue(pipe, eval)
		if cmds, err = pipe.Exec(ctx); errors.Is(err, redis.Nil) {
			err = nil
		}
		for _, cmd := range cmds {
			if err == nil && !errors.Is(cmd.Err(), redis.Nil) {
				err = cmd.Err()
			}
		}
		if err == nil || !redis.HasErrorPrefix(err, "NOSCRIPT") {
			break
		}
	}
	return cmds, err
}

// send sends what queue adds, and waits for no replica.
func (s *Store) send(ctx context.Context, queue func(redis.Pipeliner)) error {
	pipe := s.client.Pipeline()
	queue(pipe)
	_, err := pipe.Exec(ctx)
	return err
}

// mayWait is how many connections may wait for the replicas at once. The rest of the pool stays
// free for reads, however many writes there are while a replica is lost.
func mayWait(client redis.UniversalClient) int {
	const smallestDefaultPool = 10
	if client, ok := client.(interface{ Options() *redis.Options }); ok && client.Options() != nil {
		return max(client.Options().PoolSize/2, 1)
	}
	return smallestDefaultPool / 2
}

// write sends what queue adds, and waits for the replicas. A write that gets no turn to wait
// still reaches the master, so that a logout holds there.
func (s *Store) write(ctx context.Context, queue func(redis.Pipeliner)) error {
	if s.replicas == 0 {
		return s.send(ctx, queue)
	}
	until := time.Now().Add(replicaTimeout)
	select {
	case s.waiting <- struct{}{}:
		defer func() { <-s.waiting }()
		return s.sendAndWait(ctx, queue, time.Until(until))
	case <-time.After(replicaTimeout):
	case <-ctx.Done():
	}
	return cmp.Or(s.send(ctx, queue), fmt.Errorf("%w: earlier writes are still waiting for them", errNotReplicated))
}

// sendAndWait uses one pipeline, because WAIT covers only the writes of its own connection.
// A repeated command may change nothing, hence one more write that always does.
func (s *Store) sendAndWait(ctx context.Context, queue func(redis.Pipeliner), limit time.Duration) error {
	wait := redis.NewIntCmd(ctx, "wait", s.replicas, millis(limit))
	err := s.send(ctx, func(pipe redis.Pipeliner) {
		queue(pipe)
		setEvenIfFull.Eval(ctx, pipe, []string{s.onceKey("replicated")}, 1, millis(timeout))
		_ = pipe.Process(ctx, wait) // only queues
	})
	if err == nil && wait.Val() < int64(s.replicas) {
		return fmt.Errorf("%w: %d of %d", errNotReplicated, wait.Val(), s.replicas)
	}
	return err
}
