package redisstore_test

import (
	"context"
	"errors"
	"os"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
)

const oneTrip = time.Millisecond

// distant is a hook that has no session, and takes oneTrip to say so, after fault has had its say.
type distant struct {
	timingOut
	fault func(trip int) error

	mu    sync.Mutex
	sizes []int // of each round trip
}

func (d *distant) ProcessHook(redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		return d.ProcessPipelineHook(nil)(ctx, []redis.Cmder{cmd})
	}
}

func (d *distant) ProcessPipelineHook(redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		d.mu.Lock()
		d.sizes = append(d.sizes, len(cmds))
		trip := len(d.sizes)
		d.mu.Unlock()
		if err := d.fault(trip); err != nil {
			return err
		}
		if <-time.After(oneTrip); ctx.Err() != nil {
			return ctx.Err()
		}
		for _, cmd := range cmds {
			cmd.SetErr(redis.Nil)
		}
		return redis.Nil
	}
}

func TestReadsShareARoundTripButNoFailure(t *testing.T) {
	held := func() error { <-time.After(time.Second); return nil }
	for name, c := range map[string]struct {
		trip   int
		fault  func() error
		leaves bool // the caller who opens the batch
		same   bool // all ask for one session
		sizes  []int
		wait   time.Duration
	}{
		"all is well":              {sizes: []int{1, 3}, wait: 2 * oneTrip},
		"all ask for one session":  {same: true, sizes: []int{1, 1}, wait: 2 * oneTrip},
		"a caller leaves":          {leaves: true, sizes: []int{1, 3}, wait: 2 * oneTrip},
		"the first reply is held":  {trip: 1, fault: held, sizes: []int{1, 3}, wait: 2*time.Millisecond + oneTrip},
		"the shared reply is held": {trip: 2, fault: held, sizes: []int{1, 3, 1, 1, 1}, wait: 250*time.Millisecond + oneTrip},
		"the shared trip fails":    {trip: 2, fault: func() error { return os.ErrClosed }, sizes: []int{1, 3, 1, 1, 1}, wait: 2 * oneTrip},
	} {
		t.Run(name, func(t *testing.T) {
			client, server := redis.NewClient(&redis.Options{}), &distant{fault: func(trip int) error {
				if trip == c.trip {
					return c.fault()
				}
				return nil
			}}
			t.Cleanup(func() { _ = client.Close() })
			client.AddHook(server)
			synctest.Test(t, func(t *testing.T) {
				store := testkit.Must(redisstore.New(redisstore.Config{Client: client}))
				var id websso.Key
				get := func(ctx context.Context, want error, wait time.Duration) {
					if !c.same {
						id[0]++
					}
					go func(id websso.Key) {
						start := time.Now()
						if _, err := store.Get(ctx, id); !errors.Is(err, want) || time.Since(start) != wait {
							t.Errorf("got %v after %v, want %v after %v", err, time.Since(start), want, wait)
						}
					}(id)
					synctest.Wait()
				}
				if c.trip == 1 {
					get(t.Context(), websso.ErrNoSession, time.Second+oneTrip)
				} else {
					get(t.Context(), websso.ErrNoSession, oneTrip)
				}
				if c.leaves {
					ctx, leave := context.WithCancel(t.Context())
					get(ctx, context.Canceled, 0)
					leave()
				} else {
					get(t.Context(), websso.ErrNoSession, c.wait)
				}
				get(t.Context(), websso.ErrNoSession, c.wait)
				get(t.Context(), websso.ErrNoSession, c.wait)
				<-time.After(time.Minute)
			})
			if !slices.Equal(server.sizes, c.sizes) {
				t.Errorf("round trips of %v reads, want %v", server.sizes, c.sizes)
			}
		})
	}
}
