package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop/redisreplay"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// A client's own cache hears of a change only some time after it, so no read of ours may come from there.
func TestReadsBypassTheClientSideCache(t *testing.T) {
	t.Parallel()
	master := proc.StartRedis(t, nil)
	sentinel := proc.StartRedis(t, []string{"sentinel monitor sessions 127.0.0.1 " + master.Port + " 1"}, "--sentinel")
	nodes := proc.StartCluster(t)
	cache := &redis.ClientSideCacheConfig{MaxEntries: 100, DrainInterval: time.Hour}
	cached := func(options redis.UniversalOptions) redis.UniversalClient {
		options.Protocol = 3
		options.ClientSideCacheConfig = cache
		return proc.RedisClient(t, &options)
	}
	ring := redis.NewRing(&redis.RingOptions{Addrs: map[string]string{"only": master.Addr}, NewClient: func(options *redis.Options) *redis.Client {
		options.Protocol = 3
		options.ClientSideCacheConfig = cache
		return redis.NewClient(options)
	}})
	defer func() { _ = ring.Close() }()
	cluster := redis.UniversalOptions{Addrs: []string{nodes[0].Addr, nodes[1].Addr}}
	for name, c := range map[string]struct{ cached, plain redis.UniversalClient }{
		"one server": {cached(redis.UniversalOptions{Addrs: []string{master.Addr}}), master.Client()},
		"Ring":       {ring, master.Client()},
		"Cluster":    {cached(cluster), proc.RedisClient(t, &cluster)},
		// Behind Sentinel, only this kind of client has a cache.
		"Sentinel": {cached(redis.UniversalOptions{Addrs: []string{sentinel.Addr}, MasterName: "sessions", IsClusterMode: true}), master.Client()},
	} {
		t.Run(name, func(t *testing.T) {
			ctx := t.Context()
			client := c.cached
			other := newStore(c.plain)
			servers := append([]*proc.Redis{master}, nodes...)
			// wantReads checks how many of three calls of read reach a server with the command.
			wantReads := func(command string, cached bool, read func()) {
				t.Helper()
				before := callsOf(t, servers, command)
				for range 3 {
					read()
				}
				if got := callsOf(t, servers, command) - before; (got < 3) != cached {
					t.Errorf("%d of 3 reads with %s reached Redis", got, command)
				}
			}
			testkit.Must(c.plain.Set(ctx, name, 1, time.Minute).Result())
			wantReads("get", true, func() { client.Get(ctx, name) }) // the cache is on

			store, id, logoutKey := newStore(client), randomKey(), randomKey()
			testkit.Must(0, other.Put(ctx, id, storeEntry(logoutKey)))
			wantReads("get", false, func() { wantStored(t, store, id, nil) })
			wantReads("smembers", false, func() { testkit.Must(store.Listed(ctx, logoutKey)) })
			testkit.Must(0, other.Delete(ctx, id))
			wantStored(t, store, id, websso.ErrNoSession)

			proofs := redisreplay.Store{Client: client}
			testkit.Must(proofs.UseOnce(ctx, id, time.Minute))
			wantReads("get", false, func() {
				if testkit.Must(proofs.UseOnce(ctx, id, time.Minute)) {
					t.Error("a proof passes twice")
				}
			})
		})
	}
}

// callsOf returns how often the servers have run a command.
func callsOf(t *testing.T, servers []*proc.Redis, command string) (total int) {
	for _, server := range servers {
		calls := 0
		stats := testkit.Must(server.Client().Info(t.Context(), "commandstats").Result())
		_, line, _ := strings.Cut(stats, "cmdstat_"+command+":")
		_, _ = fmt.Sscanf(line, "calls=%d", &calls) // there is no line before the first call
		total += calls
	}
	return total
}
