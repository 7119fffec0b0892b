package e2e

import (
	"slices"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

func TestRedisOutages(t *testing.T) {
	for name, outage := range map[string]func(*testing.T, *crowd, *proc.Redis, *proc.Lossy){
		"full": func(t *testing.T, c *crowd, server *proc.Redis, _ *proc.Lossy) {
			limitMemory(t, server, "1")
			c.await(5, failed(stepLogin)[0], stepRead, stepLogout, stepIdPLogout) // a logout is tried until it succeeds
			limitMemory(t, server, "0")
		},
		"frozen": func(_ *testing.T, c *crowd, server *proc.Redis, _ *proc.Lossy) {
			defer server.Freeze()()
			c.await(1, failed(allSteps...)...)
		},
		"dropping replies": func(t *testing.T, c *crowd, _ *proc.Redis, lossy *proc.Lossy) {
			lossy.On.Store(true)
			c.await(10, allSteps...)
			if t.Log(lossy.Dropped.Load(), "replies were lost"); lossy.Dropped.Load() == 0 {
				t.Fail()
			}
		},
		"crashed and restarted": func(_ *testing.T, c *crowd, server *proc.Redis, _ *proc.Lossy) {
			server.Stop()
			c.await(1, failed(allSteps...)...)
			server.Start()
		},
	} {
		t.Run(name, func(t *testing.T) {
			server := proc.StartRedis(t, slices.Concat(manual().server, manual().user))
			lossy := proc.StartLossy(t, server)
			c := startCrowd(t, func() websso.Store {
				return newStore(userClient(t, redis.UniversalOptions{Addrs: []string{lossy.Addr}}), key1)
			})
			c.settle()
			outage(t, c, server, lossy)
			c.finish()
		})
	}
}

func TestRedisFailovers(t *testing.T) {
	for name, failOver := range map[string]func(c *crowd, sentinels *proc.Sentinels, master, replica *proc.Redis){
		"planned": func(c *crowd, sentinels *proc.Sentinels, _, replica *proc.Redis) {
			sentinels.FailOver(replica, func() { c.awaitAnswers(2, stepLogin, stepLogout, stepIdPLogout) })
			sentinels.AwaitMaster(replica)
		},
		// The worst crash: the replica never gets the master's last writes.
		"unplanned": func(c *crowd, sentinels *proc.Sentinels, master, replica *proc.Redis) {
			replica.Freeze()
			c.awaitAnswers(2, stepLogin, stepLogout, stepIdPLogout)
			master.Stop()
			replica.Stop()
			replica.Start()
			sentinels.AwaitMaster(replica)
			c.await(2*leavers, stepRead)
			master.Start()
		},
	} {
		t.Run(name, func(t *testing.T) {
			master, replica := proc.StartPair(t, slices.Concat(manual().server, manual().sentinel, manual().user))
			sentinels := proc.StartSentinels(t, master)
			c := startCrowd(t, func() websso.Store {
				client := userClient(t, redis.UniversalOptions{Addrs: sentinels.Addrs, MasterName: proc.MasterName})
				return testkit.Must(redisstore.New(redisstore.Config{Client: client, EncryptionKeys: [][]byte{key1}, Replicas: manual().replicas}))
			})
			c.settle()
			failOver(c, sentinels, master, replica)
			replica.AwaitReplica()
			c.finish()
		})
	}
}
