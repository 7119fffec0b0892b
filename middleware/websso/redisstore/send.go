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

// withTimeout runs work with a deadline at most two seconds away. If the caller cancels ctx, it
// returns ctx's error. The Redis client would report whatever failed next, often a timeout, and
// that would look like an outage.
func (s *Store) withTimeout(ctx context.Context, work func(context.Context) error) error {
	limited := ctx
	deadline, ok := ctx.Deadline()
	if !ok || time.Until(deadline) > timeout { // websso's reads have such a deadline already, and save a timer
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

// run runs a script that writes, and waits for the replicas if Replicas is set.
func (s *Store) run(ctx context.Context, script *redis.Script, keys []string, args ...any) (cmd *redis.Cmd) {
	if s.replicas == 0 {
		return script.Run(ctx, s.client, keys, args...)
	}
	err := s.write(ctx, func(pipe redis.Pipeliner) { cmd = script.Eval(ctx, pipe, keys, args...) })
	if err != nil {
		cmd.SetErr(err)
	}
	return cmd
}

// evaluator is a script's Eval or EvalSha.
type evaluator func(*redis.Script, context.Context, redis.Scripter, []string, ...any) *redis.Cmd

// sendScripts does for a pipeline what [redis.Script.Run] does for one script: it sends the
// pipeline with EVALSHA, and again with EVAL after NOSCRIPT. It returns the commands, and the first
// error other than [redis.Nil].
func (s *Store) sendScripts(ctx context.Context, queue func(redis.Pipeliner, evaluator)) (cmds []redis.Cmder, err error) {
	pipe, _ := s.pipelines.Get().(redis.Pipeliner)
	for _, eval := range []evaluator{(*redis.Script).EvalSha, (*redis.Script).Eval} {
		queue(pipe, eval)
		cmds, err = pipe.Exec(ctx)
		if errors.Is(err, redis.Nil) {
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
	s.pipelines.Put(pipe) // Exec has emptied it
	return cmds, err
}

// send sends the commands that queue adds to a pipeline, and does not wait for replicas.
func (s *Store) send(ctx context.Context, queue func(redis.Pipeliner)) error {
	pipe := s.client.Pipeline()
	queue(pipe)
	_, err := pipe.Exec(ctx)
	return err
}

// maxReplicaWaiters returns how many connections may be blocked in WAIT at once. The rest of the
// pool stays free for reads, however many writes arrive while a replica is down.
func maxReplicaWaiters(client redis.UniversalClient) int {
	const smallestDefaultPool = 10
	if client, ok := client.(interface{ Options() *redis.Options }); ok && client.Options() != nil {
		return max(client.Options().PoolSize/2, 1)
	}
	return smallestDefaultPool / 2
}

// write sends the commands that queue adds to a pipeline, and waits for the replicas. If too many
// other writes are waiting for too long, it still sends the commands, so that a logout holds on the
// master, and returns errNotReplicated.
func (s *Store) write(ctx context.Context, queue func(redis.Pipeliner)) error {
	if s.replicas == 0 {
		return s.send(ctx, queue)
	}
	until := time.Now().Add(replicaTimeout)
	select {
	case s.replicaWaiters <- struct{}{}:
		defer func() { <-s.replicaWaiters }()
		return s.sendAndWait(ctx, queue, time.Until(until))
	case <-time.After(replicaTimeout):
	case <-ctx.Done():
	}
	return cmp.Or(s.send(ctx, queue), fmt.Errorf("%w: earlier writes are still waiting for them", errNotReplicated))
}

// sendAndWait sends the commands and WAIT in one pipeline, because WAIT covers only the writes of
// its own connection. A retried command may change nothing, and WAIT would then succeed although
// the first attempt was never replicated. So the pipeline also has a dummy write.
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
