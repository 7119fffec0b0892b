package redisstore_test

import (
	"context"
	"errors"
	"os"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
)

// timingOut is a hook that shows each command's context to the test, and fails
// the command as a hung Redis would. Nothing is dialled.
type timingOut func(context.Context)

func (timingOut) DialHook(next redis.DialHook) redis.DialHook { return next }

func (see timingOut) ProcessHook(redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, _ redis.Cmder) error { see(ctx); return os.ErrDeadlineExceeded }
}

func (see timingOut) ProcessPipelineHook(redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, _ []redis.Cmder) error { see(ctx); return os.ErrDeadlineExceeded }
}

func everyCall(t *testing.T, replicas int, hook timingOut) map[string]func(context.Context) error {
	client := redis.NewClient(&redis.Options{})
	t.Cleanup(func() { _ = client.Close() })
	client.AddHook(hook)
	store := testkit.Must(redisstore.New(redisstore.Config{Client: client, Replicas: replicas}))
	var key websso.Key
	entry := websso.Entry{Session: new(websso.Session), LogoutKeys: []websso.Key{key}, TTL: time.Hour}
	return map[string]func(context.Context) error{
		"Put":     func(ctx context.Context) error { return store.Put(ctx, key, entry) },
		"Update":  func(ctx context.Context) error { return store.Update(ctx, key, entry) },
		"Get":     func(ctx context.Context) error { _, err := store.Get(ctx, key); return err },
		"Delete":  func(ctx context.Context) error { return store.Delete(ctx, key) },
		"Logout":  func(ctx context.Context) error { return store.Logout(ctx, key, time.Now(), time.Hour) },
		"UseOnce": func(ctx context.Context) error { _, err := store.UseOnce(ctx, key, time.Hour); return err },
		"Ready":   store.Ready,
	}
}

func TestEveryCallHasTwoSeconds(t *testing.T) {
	for replicas := range 2 {
		var deadline time.Time
		for name, call := range everyCall(t, replicas, func(ctx context.Context) { deadline, _ = ctx.Deadline() }) {
			before := time.Now()
			if err := call(t.Context()); !errors.Is(err, os.ErrDeadlineExceeded) {
				t.Errorf("%s returned %v", name, err)
			}
			if began := deadline.Add(-2 * time.Second); began.Before(before) || began.After(time.Now()) {
				t.Errorf("%s has %v", name, deadline.Sub(before))
			}
		}
	}
}

func TestACallerWhoLeavesIsNoOutage(t *testing.T) {
	var leave context.CancelFunc
	for name, call := range everyCall(t, 0, func(context.Context) { leave() }) {
		ctx, cancel := context.WithCancel(t.Context())
		leave = cancel
		if err := call(ctx); !errors.Is(err, context.Canceled) {
			t.Errorf("%s returned %v", name, err)
		}
		cancel()
	}
}
