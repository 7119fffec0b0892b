package e2e

import (
	"context"
	"crypto/sha256"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// tenant is a user's wrapper that keeps its sessions under keys of its own.
type tenant struct{ websso.Store }

func tenantsKey(key websso.Key) websso.Key { return sha256.Sum256(append([]byte("tenant"), key[:]...)) }

func tenantsEntry(e websso.Entry) websso.Entry {
	var keys []websso.Key
	for _, key := range e.LogoutKeys {
		keys = append(keys, tenantsKey(key))
	}
	e.LogoutKeys = keys
	return e
}

func (s tenant) Put(ctx context.Context, id websso.Key, e websso.Entry) error {
	return s.Store.Put(ctx, tenantsKey(id), tenantsEntry(e))
}

func (s tenant) Update(ctx context.Context, id websso.Key, e websso.Entry) error {
	return s.Store.Update(ctx, tenantsKey(id), tenantsEntry(e))
}

func (s tenant) Get(ctx context.Context, id websso.Key) (*websso.Session, error) {
	return s.Store.Get(ctx, tenantsKey(id))
}

func (s tenant) Delete(ctx context.Context, id websso.Key) error {
	return s.Store.Delete(ctx, tenantsKey(id))
}

func (s tenant) Logout(ctx context.Context, key websso.Key, at time.Time, ttl time.Duration) error {
	return s.Store.Logout(ctx, tenantsKey(key), at, ttl)
}

// strictProxy is a hook that refuses a script whose keys have different hash tags, in words of its own.
type strictProxy struct{ proc.RoundTrips }

type proxyError string

func (e proxyError) Error() string { return string(e) }
func (proxyError) RedisError()     {}

func refuseAcrossTags(cmds ...redis.Cmder) error {
	for _, cmd := range cmds {
		if tags := regexp.MustCompile(`\{[0-9a-f]{64}\}`).FindAllString(cmd.String(), -1); len(slices.Compact(tags)) > 1 {
			cmd.SetErr(proxyError("ERR the keys lie on different servers"))
			return cmd.Err()
		}
	}
	return nil
}

func (*strictProxy) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		if err := refuseAcrossTags(cmd); err != nil {
			return err
		}
		return next(ctx, cmd)
	}
}

func (*strictProxy) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		if err := refuseAcrossTags(cmds...); err != nil {
			return err
		}
		return next(ctx, cmds)
	}
}

func TestAWrapperEndsNoSession(t *testing.T) {
	one, two := proc.StartRedis(t, nil), proc.StartRedis(t, nil)
	ring := redis.NewRing(&redis.RingOptions{Addrs: map[string]string{"one": one.Addr, "two": two.Addr}})
	t.Cleanup(func() { _ = ring.Close() })
	strict := one.Client()
	strict.AddHook(&strictProxy{})
	for name, store := range map[string]websso.Store{
		"around the store, with keys of its own": tenant{newStore(one.Client(), key1)},
		// Like a proxy that shards, it sends a script to the server of its first key, and checks no other.
		"around a client that shards":                               newStore(struct{ redis.UniversalClient }{ring}, key1),
		"around a client that refuses a script for several servers": newStore(strict, key1),
	} {
		t.Run(name, func(t *testing.T) {
			s := testkit.NewService(t, func(c *websso.Config) {
				c.Store, c.IdleTimeout, c.SessionLifetime = store, 10*time.Minute, 8*time.Hour
			})
			for range 8 { // the sets of one session may all lie on one server
				b, login := s.LogIn(upvstest.Delegated())
				b.Get(s.URL).Want(t, 200, "")
				for range 2 { // the second is past the session's first end
					s.Clock.Advance(6 * time.Minute)
					b.Get(s.URL).Want(t, 200, "")
				}
				if idpLogsOut(t, s, login); s.LoggedIn(b) {
					t.Error("the session has outlived its logout")
				}
			}
		})
	}
}
