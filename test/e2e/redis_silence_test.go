package e2e

import (
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop/redisreplay"
	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestWaitingLogoutsLeaveConnectionsForReads(t *testing.T) {
	const pool, logouts = 6, 40
	ctx := t.Context()
	master, replica := proc.StartPair(t, manual().user)
	admin, client := master.Client(), userClient(t, redis.UniversalOptions{Addrs: []string{master.Addr}, PoolSize: pool})
	store := testkit.Must(redisstore.New(redisstore.Config{Client: client, Replicas: 1}))
	s := instance(t, store, nil)
	b, _ := s.LogIn(upvstest.Self())

	thaw := replica.Freeze()
	var calls sync.WaitGroup
	var answered atomic.Int64
	for range logouts {
		calls.Go(func() {
			defer answered.Add(1)
			if store.Logout(ctx, randomKey(), time.Now(), time.Hour) == nil {
				t.Error("a logout is confirmed without the replica")
			}
		})
	}
	most := 0
	proc.Eventually(t, "every logout has its answer", func() bool {
		b.Get(s.URL).Want(t, 200, "")
		most = max(most, testkit.Must(strconv.Atoi(admin.InfoMap(ctx, "clients").Item("Clients", "blocked_clients"))))
		return answered.Load() == logouts
	})
	if calls.Wait(); most > pool/2 {
		t.Errorf("%d connections waited for the replica, and the pool has %d", most, pool)
	}
	if closed := len(admin.Keys(ctx, "upvsauth:closed:*").Val()); closed != logouts {
		t.Errorf("%d of %d logouts have reached the master", closed, logouts)
	}

	thaw()
	master.AwaitReplica()
	for range logouts {
		calls.Go(func() { wantIs(t, store.Logout(ctx, randomKey(), time.Now(), time.Hour), nil) })
	}
	calls.Wait()
}

// A frozen process, like a machine that has gone, answers nothing and closes nothing.
func TestAMasterFallsSilent(t *testing.T) {
	// Each returns a maker of clients, the master, and a function that waits for its successor.
	for name, start := range map[string]func(*testing.T) (func() redis.UniversalClient, *proc.Redis, func()){
		"in a Cluster": func(t *testing.T) (func() redis.UniversalClient, *proc.Redis, func()) {
			lines := append([]string{"cluster-node-timeout 3000", "repl-diskless-sync-delay 0"}, manual().user...)
			nodes := proc.StartCluster(t, lines...)
			replica := proc.StartClusterReplica(t, nodes, lines...)
			connect := func() redis.UniversalClient {
				client := redis.NewClusterClient(&redis.ClusterOptions{
					Addrs: []string{nodes[0].Addr, nodes[1].Addr}, Username: "upvsauth", Password: "PASSWORD", ContextTimeoutEnabled: true,
					ClusterStateReloadInterval: time.Hour, // so that only a store can make it look at the slots again
				})
				t.Cleanup(func() { _ = client.Close() })
				return client
			}
			return connect, nodes[0], func() {
				for _, node := range []*proc.Redis{replica, nodes[1], nodes[2]} {
					admin := node.Client()
					proc.Eventually(t, "the replica has taken over", func() bool {
						return slices.ContainsFunc(admin.ClusterSlots(t.Context()).Val(), func(s redis.ClusterSlot) bool { return s.Nodes[0].Addr == replica.Addr })
					})
				}
			}
		},
		"behind Sentinel": func(t *testing.T) (func() redis.UniversalClient, *proc.Redis, func()) {
			master, replica := proc.StartPair(t, manual().user)
			sentinels := proc.StartSentinels(t, master)
			// The Sentinel that the client listens to is on the master's machine. It has told of the others.
			connect := func() redis.UniversalClient {
				return userClient(t, redis.UniversalOptions{
					Addrs: sentinels.Addrs[:1], MasterName: proc.MasterName,
					// As the manual says, and as the gateway does.
					DialTimeout: 12 * time.Second, ReadTimeout: 2 * time.Second,
					Dialer: redis.NewDialer(&redis.Options{DialTimeout: time.Second}), DialerRetries: 1,
				})
			}
			return connect, master, func() { sentinels.FreezeFirst(); sentinels.AwaitMaster(replica) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			ctx := t.Context()
			connect, master, awaitSuccessor := start(t)
			store, proofs := newStore(connect()), redisreplay.Store{Client: connect()}
			// Among so many keys, every master has some.
			everywhere := func(call func() error) func() bool {
				return func() bool {
					for range 40 {
						if call() != nil {
							return false
						}
					}
					return true
				}
			}
			users := map[string]func() bool{
				"sessions": everywhere(func() error { return store.Put(ctx, randomKey(), storeEntry(randomKey())) }),
				"proofs":   everywhere(func() error { _, err := proofs.UseOnce(ctx, randomKey(), time.Minute); return err }),
			}
			for name, served := range users {
				proc.Eventually(t, name+" are served", served)
			}

			master.Freeze()
			var running sync.WaitGroup
			var back atomic.Int64
			t.Cleanup(running.Wait)
			for name, served := range users {
				running.Go(func() {
					if served() {
						t.Errorf("%s have not met the silent master", name)
					}
					for pace := time.Tick(50 * time.Millisecond); ctx.Err() == nil && !served(); {
						<-pace
					}
					back.Add(1)
				})
			}
			awaitSuccessor()
			failover := time.Now()
			proc.Eventually(t, "both are served again", func() bool { return int(back.Load()) == len(users) })
			t.Log("served", time.Since(failover), "after the failover")
		})
	}
}
